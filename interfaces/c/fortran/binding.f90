! The functions of exapen.h that the wrappers call.
module exapen_binding
  use, intrinsic :: iso_c_binding
  implicit none

  interface
    type(c_ptr) function c_last_error() bind(c, name='exapen_last_error')
      import
    end function
    integer(c_int32_t) function c_last_callback_code() bind(c, name='exapen_last_callback_code')
      import
    end function
    integer(c_int64_t) function c_option_count() bind(c, name='exapen_option_count')
      import
    end function
    type(c_ptr) function c_option_name(index) bind(c, name='exapen_option_name')
      import
      integer(c_int64_t), value :: index
    end function
    type(c_ptr) function c_option_doc(index) bind(c, name='exapen_option_doc')
      import
      integer(c_int64_t), value :: index
    end function
    type(c_ptr) function c_option_default(index) bind(c, name='exapen_option_default')
      import
      integer(c_int64_t), value :: index
    end function
    type(c_ptr) function c_option_kind(index) bind(c, name='exapen_option_kind')
      import
      integer(c_int64_t), value :: index
    end function
    integer(c_int32_t) function c_problem_new(n, m, context, problem) bind(c, name='exapen_problem_new')
      import
      integer(c_int64_t), value :: n, m
      type(c_ptr), value :: context
      type(c_ptr), intent(inout) :: problem
    end function
    integer(c_int32_t) function c_problem_free(problem) bind(c, name='exapen_problem_free')
      import
      type(c_ptr), value :: problem
    end function
    integer(c_int32_t) function c_problem_set_handler(problem, handler, context) &
        bind(c, name='exapen_problem_set_handler')
      import
      type(c_ptr), value :: problem, context
      type(c_funptr), value :: handler
    end function
    integer(c_int32_t) function c_problem_offer(problem, offer) bind(c, name='exapen_problem_offer')
      import
      type(c_ptr), value :: problem
      integer(c_int32_t), value :: offer
    end function
    integer(c_int32_t) function c_problem_set_variable_bounds(problem, n, lower, upper) &
        bind(c, name='exapen_problem_set_variable_bounds')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: n
      real(c_double), intent(in), optional :: lower(*), upper(*)
    end function
    integer(c_int32_t) function c_problem_set_constraint_bounds(problem, n, lower, upper) &
        bind(c, name='exapen_problem_set_constraint_bounds')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: n
      real(c_double), intent(in), optional :: lower(*), upper(*)
    end function
    integer(c_int32_t) function c_problem_set_box_indicator(problem, n, lower, upper) &
        bind(c, name='exapen_problem_set_box_indicator')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: n
      real(c_double), intent(in), optional :: lower(*), upper(*)
    end function
    integer(c_int32_t) function c_problem_set_variable_weights(problem, n, weights) &
        bind(c, name='exapen_problem_set_variable_weights')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: n
      real(c_double), intent(in) :: weights(*)
    end function
    integer(c_int32_t) function c_problem_set_constraint_weights(problem, n, weights) &
        bind(c, name='exapen_problem_set_constraint_weights')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: n
      real(c_double), intent(in) :: weights(*)
    end function
    integer(c_int32_t) function c_problem_set_variable_scales(problem, n, scales) &
        bind(c, name='exapen_problem_set_variable_scales')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: n
      real(c_double), intent(in) :: scales(*)
    end function
    integer(c_int32_t) function c_problem_set_constraint_scales(problem, n, scales) &
        bind(c, name='exapen_problem_set_constraint_scales')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: n
      real(c_double), intent(in) :: scales(*)
    end function
    integer(c_int32_t) function c_problem_set_objective_scale(problem, scale) &
        bind(c, name='exapen_problem_set_objective_scale')
      import
      type(c_ptr), value :: problem
      real(c_double), value :: scale
    end function
    integer(c_int32_t) function c_problem_set_states(problem, length, states, state_solve, adjoint_solve) &
        bind(c, name='exapen_problem_set_states')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: length
      integer(c_int64_t), intent(in) :: states(*)
      type(c_funptr), value :: state_solve, adjoint_solve
    end function
    integer(c_int32_t) function c_problem_set_state_equations(problem, length, rows) &
        bind(c, name='exapen_problem_set_state_equations')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: length
      integer(c_int64_t), intent(in) :: rows(*)
    end function
    integer(c_int32_t) function c_problem_set_l1_norm(problem, n, weights) bind(c, name='exapen_problem_set_l1_norm')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: n
      real(c_double), intent(in) :: weights(*)
    end function
    integer(c_int32_t) function c_problem_set_elastic_net(problem, l1, l2, length, variables) &
        bind(c, name='exapen_problem_set_elastic_net')
      import
      type(c_ptr), value :: problem
      real(c_double), value :: l1, l2
      integer(c_int64_t), value :: length
      integer(c_int64_t), intent(in) :: variables(*)
    end function
    integer(c_int32_t) function c_problem_set_group_norm(problem, groups, weights, starts, entries, variables) &
        bind(c, name='exapen_problem_set_group_norm')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: groups, entries
      real(c_double), intent(in) :: weights(*)
      integer(c_int64_t), intent(in) :: starts(*), variables(*)
    end function
    integer(c_int32_t) function c_problem_set_jacobian_pattern(problem, rows, starts, entries, columns, values) &
        bind(c, name='exapen_problem_set_jacobian_pattern')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: rows, entries
      integer(c_int64_t), intent(in) :: starts(*), columns(*)
      type(c_funptr), value :: values
    end function
    integer(c_int32_t) function c_problem_set_hessian_pattern(problem, rows, starts, entries, columns, values) &
        bind(c, name='exapen_problem_set_hessian_pattern')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: rows, entries
      integer(c_int64_t), intent(in) :: starts(*), columns(*)
      type(c_funptr), value :: values
    end function
    integer(c_int32_t) function c_problem_check_derivatives(problem, n, x) &
        bind(c, name='exapen_problem_check_derivatives')
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: n
      real(c_double), intent(in) :: x(*)
    end function
    integer(c_int32_t) function c_report_status(report) bind(c, name='exapen_report_status')
      import
      type(c_ptr), value :: report
    end function
    integer(c_int32_t) function c_report_number(report, name, number) bind(c, name='exapen_report_number')
      import
      type(c_ptr), value :: report
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(out) :: number
    end function
    integer(c_int32_t) function c_report_length(report, name, length) bind(c, name='exapen_report_length')
      import
      type(c_ptr), value :: report
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int64_t), intent(out) :: length
    end function
    integer(c_int32_t) function c_report_vector(report, name, length, out) bind(c, name='exapen_report_vector')
      import
      type(c_ptr), value :: report
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int64_t), value :: length
      real(c_double), intent(inout) :: out(*)
    end function
    integer(c_int32_t) function c_report_text(report, name, buffer, capacity, length) &
        bind(c, name='exapen_report_text')
      import
      type(c_ptr), value :: report
      character(kind=c_char), intent(in) :: name(*)
      character(kind=c_char), intent(inout) :: buffer(*)
      integer(c_int64_t), value :: capacity
      integer(c_int64_t), intent(out) :: length
    end function
    integer(c_int32_t) function c_request_kind(request) bind(c, name='exapen_request_kind')
      import
      type(c_ptr), value :: request
    end function
    type(c_ptr) function c_request_input(request, index, length) bind(c, name='exapen_request_input')
      import
      type(c_ptr), value :: request
      integer(c_int64_t), value :: index
      integer(c_int64_t), intent(out) :: length
    end function
    type(c_ptr) function c_request_output(request, length) bind(c, name='exapen_request_output')
      import
      type(c_ptr), value :: request
      integer(c_int64_t), intent(out) :: length
    end function
    type(c_ptr) function c_request_progress(request) bind(c, name='exapen_request_progress')
      import
      type(c_ptr), value :: request
    end function
    integer(c_int32_t) function c_solver_new(solver) bind(c, name='exapen_solver_new')
      import
      type(c_ptr), intent(inout) :: solver
    end function
    integer(c_int32_t) function c_solver_free(solver) bind(c, name='exapen_solver_free')
      import
      type(c_ptr), value :: solver
    end function
    integer(c_int32_t) function c_solver_set_option(solver, name, text) bind(c, name='exapen_solver_set_option')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*), text(*)
    end function
    integer(c_int32_t) function c_solver_set_number(solver, name, number) bind(c, name='exapen_solver_set_number')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), value :: number
    end function
    integer(c_int32_t) function c_solver_get_option(solver, name, buffer, capacity, length) &
        bind(c, name='exapen_solver_get_option')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      character(kind=c_char), intent(inout) :: buffer(*)
      integer(c_int64_t), value :: capacity
      integer(c_int64_t), intent(out) :: length
    end function
    integer(c_int32_t) function c_solver_set_communicator(solver, rank, ranks, all_reduce, context) &
        bind(c, name='exapen_solver_set_communicator')
      import
      type(c_ptr), value :: solver, context
      integer(c_int64_t), value :: rank, ranks
      type(c_funptr), value :: all_reduce
    end function
    type(c_ptr) function c_solver_report(solver) bind(c, name='exapen_solver_report')
      import
      type(c_ptr), value :: solver
    end function
    integer(c_int32_t) function c_solve(solver, problem, n, x, m, y) bind(c, name='exapen_solve')
      import
      type(c_ptr), value :: solver, problem
      integer(c_int64_t), value :: n, m
      real(c_double), intent(in) :: x(*)
      real(c_double), intent(in), optional :: y(*)
    end function
    integer(c_int32_t) function c_begin(solver, problem, n, x, m, y) bind(c, name='exapen_begin')
      import
      type(c_ptr), value :: solver, problem
      integer(c_int64_t), value :: n, m
      real(c_double), intent(in) :: x(*)
      real(c_double), intent(in), optional :: y(*)
    end function
    integer(c_int32_t) function c_ask(solver, request) bind(c, name='exapen_ask')
      import
      type(c_ptr), value :: solver
      type(c_ptr), intent(inout) :: request
    end function
    integer(c_int32_t) function c_tell(solver, code) bind(c, name='exapen_tell')
      import
      type(c_ptr), value :: solver
      integer(c_int32_t), value :: code
    end function
    integer(c_int32_t) function c_krylov_new(method, n, apply, context, krylov) bind(c, name='exapen_krylov_new')
      import
      character(kind=c_char), intent(in) :: method(*)
      integer(c_int64_t), value :: n
      type(c_funptr), value :: apply
      type(c_ptr), value :: context
      type(c_ptr), intent(inout) :: krylov
    end function
    integer(c_int32_t) function c_krylov_free(krylov) bind(c, name='exapen_krylov_free')
      import
      type(c_ptr), value :: krylov
    end function
    integer(c_int32_t) function c_krylov_set_preconditioner(krylov, apply, context) &
        bind(c, name='exapen_krylov_set_preconditioner')
      import
      type(c_ptr), value :: krylov, context
      type(c_funptr), value :: apply
    end function
    integer(c_int32_t) function c_krylov_set_weights(krylov, n, weights) bind(c, name='exapen_krylov_set_weights')
      import
      type(c_ptr), value :: krylov
      integer(c_int64_t), value :: n
      real(c_double), intent(in) :: weights(*)
    end function
    integer(c_int32_t) function c_krylov_set_number(krylov, name, number) bind(c, name='exapen_krylov_set_number')
      import
      type(c_ptr), value :: krylov
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), value :: number
    end function
    integer(c_int32_t) function c_krylov_set_communicator(krylov, rank, ranks, all_reduce, context) &
        bind(c, name='exapen_krylov_set_communicator')
      import
      type(c_ptr), value :: krylov, context
      integer(c_int64_t), value :: rank, ranks
      type(c_funptr), value :: all_reduce
    end function
    integer(c_int32_t) function c_krylov_solve(krylov, n, b, x) bind(c, name='exapen_krylov_solve')
      import
      type(c_ptr), value :: krylov
      integer(c_int64_t), value :: n
      real(c_double), intent(in) :: b(*)
      real(c_double), intent(inout) :: x(*)
    end function
    type(c_ptr) function c_krylov_report(krylov) bind(c, name='exapen_krylov_report')
      import
      type(c_ptr), value :: krylov
    end function
    integer(c_int32_t) function c_problem_use_state_control(problem) &
        bind(c, name='exapen_problem_use_state_control_preconditioner')
      import
      type(c_ptr), value :: problem
    end function
    integer(c_int32_t) function c_multistart_new(starts, n, lower, upper, seed, multistart) &
        bind(c, name='exapen_multistart_new')
      import
      integer(c_int64_t), value :: starts, n, seed
      real(c_double), intent(in) :: lower(*), upper(*)
      type(c_ptr), intent(inout) :: multistart
    end function
    integer(c_int32_t) function c_multistart_free(multistart) bind(c, name='exapen_multistart_free')
      import
      type(c_ptr), value :: multistart
    end function
    integer(c_int32_t) function c_multistart_start(multistart, index, n, x) bind(c, name='exapen_multistart_start')
      import
      type(c_ptr), value :: multistart
      integer(c_int64_t), value :: index, n
      real(c_double), intent(inout) :: x(*)
    end function
    integer(c_int32_t) function c_multistart_solve(multistart, solver, copies, problems) &
        bind(c, name='exapen_multistart_solve')
      import
      type(c_ptr), value :: multistart, solver
      integer(c_int64_t), value :: copies
      type(c_ptr), intent(in) :: problems(*)
    end function
    integer(c_int32_t) function c_multistart_best(multistart, index) bind(c, name='exapen_multistart_best')
      import
      type(c_ptr), value :: multistart
      integer(c_int64_t), intent(out) :: index
    end function
    integer(c_int32_t) function c_multistart_report(multistart, index, report) &
        bind(c, name='exapen_multistart_report')
      import
      type(c_ptr), value :: multistart
      integer(c_int64_t), value :: index
      type(c_ptr), intent(inout) :: report
    end function
    integer(c_int32_t) function c_prox_new(n, m, product, transpose_product, context, prox) &
        bind(c, name='exapen_prox_new')
      import
      integer(c_int64_t), value :: n, m
      type(c_funptr), value :: product, transpose_product
      type(c_ptr), value :: context
      type(c_ptr), intent(inout) :: prox
    end function
    integer(c_int32_t) function c_prox_free(prox) bind(c, name='exapen_prox_free')
      import
      type(c_ptr), value :: prox
    end function
    integer(c_int32_t) function c_prox_set_option(prox, name, text) bind(c, name='exapen_prox_set_option')
      import
      type(c_ptr), value :: prox
      character(kind=c_char), intent(in) :: name(*), text(*)
    end function
    integer(c_int32_t) function c_prox_set_hessian(prox, product) bind(c, name='exapen_prox_set_hessian')
      import
      type(c_ptr), value :: prox
      type(c_funptr), value :: product
    end function
    integer(c_int32_t) function c_prox_set_preconditioner(prox, update, apply) &
        bind(c, name='exapen_prox_set_preconditioner')
      import
      type(c_ptr), value :: prox
      type(c_funptr), value :: update, apply
    end function
    integer(c_int32_t) function c_prox_evaluate(prox, n, w, m, b, penalty, step) bind(c, name='exapen_prox_evaluate')
      import
      type(c_ptr), value :: prox
      integer(c_int64_t), value :: n, m
      real(c_double), intent(in) :: w(*), b(*)
      real(c_double), value :: penalty, step
    end function
    type(c_ptr) function c_prox_report(prox) bind(c, name='exapen_prox_report')
      import
      type(c_ptr), value :: prox
    end function
    integer(c_size_t) function c_strlen(text) bind(c, name='strlen')
      import
      type(c_ptr), value :: text
    end function
  end interface
end module

