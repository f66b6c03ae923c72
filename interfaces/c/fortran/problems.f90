! The problem: a type to extend with a model's data and procedures.
module exapen_problems
  use exapen_reports
  implicit none
  private
  public :: exapen_problem, exapen_simulation, problem_link, attach

  type :: exapen_problem
    ! For calls to exapen.h.
    type(c_ptr) :: handle = c_null_ptr
    ! 0 on entry to a procedure, which may set it to an EXAPEN_ANSWER_ code, or to any other number
    ! for a failure.
    integer :: answer = 0
    integer(long), private :: sizes(2) = 0
  contains
    procedure, private :: init_default, init_long
    generic :: init => init_default, init_long
    procedure :: free, offer, check_derivatives
    procedure :: set_variable_bounds, set_constraint_bounds, set_variable_weights, set_constraint_weights
    procedure :: set_variable_scales, set_constraint_scales, set_objective_scale
    procedure :: set_jacobian_pattern, set_hessian_pattern
    procedure :: set_l1_norm, set_elastic_net, set_group_norm, set_box_indicator

    ! Override these. The last three are needed only with constraints.
    procedure :: objective => no_value, gradient => no_map, constraints => no_map
    procedure :: jacobian_product => no_product, jacobian_transpose_product => no_product

    ! Override any of these, and call `offer` with its EXAPEN_OFFER_ code.
    procedure :: linearize, hessian_product, hessian_values, jacobian_values => no_map
    procedure :: update_preconditioner, precondition => no_map
    ! In a prox, x is the point and v has the steps.
    procedure :: regularizer_value => no_value, prox => no_product, prox_derivative => no_product
    procedure :: observe
  end type

  ! A problem with states, a metric, or both. It is a type of its own so that an extension of
  ! exapen_problem is free to use these names for procedures with other arguments.
  type, extends(exapen_problem) :: exapen_simulation
  contains
    procedure :: set_states, set_state_equations, use_state_control_preconditioner
    ! Override both, and call `set_states`. v is the right-hand side.
    procedure :: state_solve => no_solve, adjoint_solve => no_solve
    ! Override both, and offer EXAPEN_OFFER_METRIC. x has the variables that are not states.
    procedure :: metric_product => no_metric, metric_solve => no_metric
  end type

  ! C cannot point to a polymorphic object, so it points to this.
  type :: problem_link
    class(exapen_problem), pointer :: problem => null()
  end type

contains

  ! Makes a problem with n variables and m constraints, no bounds on x, and c(x) = 0.
  subroutine init_long(self, n, m, stat)
    class(exapen_problem), intent(inout) :: self
    integer(long), intent(in) :: n, m
    integer, intent(out), optional :: stat
    call self%free()
    self%sizes = [n, m]
    call settle(c_problem_new(n, m, c_null_ptr, self%handle), stat)
  end subroutine

  subroutine init_default(self, n, m, stat)
    class(exapen_problem), intent(inout) :: self
    integer(c_int32_t), intent(in) :: n, m
    integer, intent(out), optional :: stat
    call self%init(int(n, long), int(m, long), stat)
  end subroutine

  subroutine free(self)
    class(exapen_problem), intent(inout) :: self
    call settle(c_problem_free(self%handle))
    self%handle = c_null_ptr
  end subroutine

  subroutine offer(self, code, stat)
    class(exapen_problem), intent(inout) :: self
    integer, intent(in) :: code
    integer, intent(out), optional :: stat
    call settle(c_problem_offer(self%handle, int(code, c_int32_t)), stat)
  end subroutine

  ! An absent side has no bounds.
  subroutine set_variable_bounds(self, lower, upper, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in), optional, contiguous :: lower(:), upper(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_variable_bounds(self%handle, pair_length(self%sizes(1), lower, upper), lower, upper), stat)
  end subroutine

  ! An absent side has no bounds.
  subroutine set_constraint_bounds(self, lower, upper, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in), optional, contiguous :: lower(:), upper(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_constraint_bounds(self%handle, pair_length(self%sizes(2), lower, upper), lower, upper), stat)
  end subroutine

  ! An absent side has no bounds.
  subroutine set_box_indicator(self, lower, upper, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in), optional, contiguous :: lower(:), upper(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_box_indicator(self%handle, pair_length(self%sizes(1), lower, upper), lower, upper), stat)
  end subroutine

  subroutine set_variable_weights(self, weights, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: weights(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_variable_weights(self%handle, size(weights, kind=long), weights), stat)
  end subroutine

  subroutine set_constraint_weights(self, weights, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: weights(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_constraint_weights(self%handle, size(weights, kind=long), weights), stat)
  end subroutine

  subroutine set_variable_scales(self, scales, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: scales(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_variable_scales(self%handle, size(scales, kind=long), scales), stat)
  end subroutine

  subroutine set_constraint_scales(self, scales, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: scales(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_constraint_scales(self%handle, size(scales, kind=long), scales), stat)
  end subroutine

  subroutine set_objective_scale(self, scale, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: scale
    integer, intent(out), optional :: stat
    call settle(c_problem_set_objective_scale(self%handle, scale), stat)
  end subroutine

  subroutine set_l1_norm(self, weights, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: weights(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_l1_norm(self%handle, size(weights, kind=long), weights), stat)
  end subroutine

  ! On the listed variables, or on all.
  subroutine set_elastic_net(self, l1, l2, variables, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: l1, l2
    integer(long), intent(in), optional :: variables(:)
    integer, intent(out), optional :: stat
    if (present(variables)) then
      call settle(c_problem_set_elastic_net(self%handle, l1, l2, size(variables, kind=long), variables - 1), stat)
    else
      call settle(c_problem_set_elastic_net(self%handle, l1, l2, -1_long, [0_long]), stat)
    end if
  end subroutine

  ! Group g has variables(starts(g) : starts(g + 1) - 1).
  subroutine set_group_norm(self, weights, starts, variables, stat)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: weights(:)
    integer(long), intent(in) :: starts(:), variables(:)
    integer, intent(out), optional :: stat
    ! Starts that do not fit the weights are passed as negative, which the library refuses.
    call settle(c_problem_set_group_norm(self%handle, size(weights, kind=long), weights, &
                [merge(starts - 1, -1_long, size(starts) == size(weights) + 1), spread(-1_long, 1, size(weights) + 1)], &
                size(variables, kind=long), variables - 1), stat)
  end subroutine

  ! Row i has the ascending columns(starts(i) : starts(i + 1) - 1).
  subroutine set_jacobian_pattern(self, starts, columns, stat)
    class(exapen_problem), intent(inout) :: self
    integer(long), intent(in) :: starts(:), columns(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_jacobian_pattern(self%handle, size(starts, kind=long) - 1, starts - 1, &
                size(columns, kind=long), columns - 1, c_null_funptr), stat)
  end subroutine

  ! The same for the lower triangle.
  subroutine set_hessian_pattern(self, starts, columns, stat)
    class(exapen_problem), intent(inout) :: self
    integer(long), intent(in) :: starts(:), columns(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_hessian_pattern(self%handle, size(starts, kind=long) - 1, starts - 1, &
                size(columns, kind=long), columns - 1, c_null_funptr), stat)
  end subroutine

  subroutine set_states(self, states, stat)
    class(exapen_simulation), intent(inout) :: self
    integer(long), intent(in) :: states(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_states(self%handle, size(states, kind=long), states - 1, c_null_funptr, c_null_funptr), stat)
  end subroutine

  subroutine set_state_equations(self, rows, stat)
    class(exapen_simulation), intent(inout) :: self
    integer(long), intent(in) :: rows(:)
    integer, intent(out), optional :: stat
    call settle(c_problem_set_state_equations(self%handle, size(rows, kind=long), rows - 1), stat)
  end subroutine

  ! Makes a preconditioner of `state_solve` and `adjoint_solve`.
  subroutine use_state_control_preconditioner(self, stat)
    class(exapen_simulation), intent(inout) :: self
    integer, intent(out), optional :: stat
    call settle(c_problem_use_state_control(self%handle), stat)
  end subroutine

  ! A wrong derivative gives EXAPEN_ERROR_DERIVATIVES, and a message that names the entry.
  recursive subroutine check_derivatives(self, x, stat)
    class(exapen_problem), intent(inout), target :: self
    real(dp), intent(in) :: x(:)
    integer, intent(out), optional :: stat
    type(problem_link), target :: link
    integer(c_int32_t) :: code
    code = attach(self, link)
    if (code == EXAPEN_OK) code = c_problem_check_derivatives(self%handle, size(x, kind=long), x)
    call settle(code, stat)
  end subroutine

  ! Sends the library's requests to the problem's procedures, for as long as `link` lives.
  integer(c_int32_t) function attach(problem, link)
    class(exapen_problem), intent(inout), target :: problem
    type(problem_link), intent(out), target :: link
    link%problem => problem
    attach = c_problem_set_handler(problem%handle, c_funloc(dispatch), c_loc(link))
  end function

  recursive integer(c_int32_t) function dispatch(context, handle) bind(c, name='') result(answer)
    type(c_ptr), value :: context, handle
    type(problem_link), pointer :: link
    type(exapen_request) :: r
    call c_f_pointer(context, link)
    call read_request(handle, r)
    associate (problem => link%problem)
      problem%answer = EXAPEN_OK
      select case (r%kind)
      case (EXAPEN_REQUEST_OBJECTIVE); call problem%objective(r%x, r%out(1))
      case (EXAPEN_REQUEST_CONSTRAINTS); call problem%constraints(r%x, r%out)
      case (EXAPEN_REQUEST_GRADIENT); call problem%gradient(r%x, r%out)
      case (EXAPEN_REQUEST_JACOBIAN_PRODUCT); call problem%jacobian_product(r%x, r%v, r%out)
      case (EXAPEN_REQUEST_JACOBIAN_TRANSPOSE_PRODUCT); call problem%jacobian_transpose_product(r%x, r%v, r%out)
      case (EXAPEN_REQUEST_LINEARIZE); call problem%linearize(r%x)
      case (EXAPEN_REQUEST_HESSIAN_PRODUCT); call problem%hessian_product(r%x, r%y, r%v, r%out)
      case (EXAPEN_REQUEST_JACOBIAN_VALUES); call problem%jacobian_values(r%x, r%out)
      case (EXAPEN_REQUEST_HESSIAN_VALUES); call problem%hessian_values(r%x, r%y, r%out)
      case (EXAPEN_REQUEST_PRECONDITIONER_UPDATE); call problem%update_preconditioner(r%x, r%d, r%e)
      case (EXAPEN_REQUEST_PRECONDITIONER_APPLY); call problem%precondition(r%x, r%out)
      case (EXAPEN_REQUEST_REGULARIZER_VALUE); call problem%regularizer_value(r%x, r%out(1))
      case (EXAPEN_REQUEST_PROX); call problem%prox(r%x, r%v, r%out)
      case (EXAPEN_REQUEST_PROX_DERIVATIVE); call problem%prox_derivative(r%x, r%v, r%out)
      case (EXAPEN_REQUEST_PROGRESS); call problem%observe(r%progress)
      case default; call dispatch_simulation(problem, r)
      end select
      answer = problem%answer
    end associate
  end function

  recursive subroutine dispatch_simulation(problem, r)
    class(exapen_problem), intent(inout), target :: problem
    type(exapen_request), intent(in) :: r
    select type (problem)
    class is (exapen_simulation)
      select case (r%kind)
      case (EXAPEN_REQUEST_STATE_SOLVE); call problem%state_solve(r%x, r%v, r%out)
      case (EXAPEN_REQUEST_ADJOINT_SOLVE); call problem%adjoint_solve(r%x, r%v, r%out)
      case (EXAPEN_REQUEST_METRIC_PRODUCT); call problem%metric_product(r%x, r%out)
      case (EXAPEN_REQUEST_METRIC_SOLVE); call problem%metric_solve(r%x, r%out)
      case default; problem%answer = EXAPEN_ANSWER_UNSUPPORTED
      end select
    class default
      problem%answer = EXAPEN_ANSWER_UNSUPPORTED
    end select
  end subroutine

  subroutine no_value(self, x, out)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out
    out = 0
    self%answer = EXAPEN_ANSWER_UNSUPPORTED
  end subroutine

  subroutine no_map(self, x, out)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = 0
    self%answer = EXAPEN_ANSWER_UNSUPPORTED
  end subroutine

  subroutine no_product(self, x, v, out)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: x(:), v(:)
    real(dp), intent(out) :: out(:)
    out = 0
    self%answer = EXAPEN_ANSWER_UNSUPPORTED
  end subroutine

  subroutine no_solve(self, x, v, out)
    class(exapen_simulation), intent(inout) :: self
    real(dp), intent(in) :: x(:), v(:)
    real(dp), intent(out) :: out(:)
    out = 0
    self%answer = EXAPEN_ANSWER_UNSUPPORTED
  end subroutine

  subroutine no_metric(self, x, out)
    class(exapen_simulation), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = 0
    self%answer = EXAPEN_ANSWER_UNSUPPORTED
  end subroutine

  subroutine hessian_product(self, x, y, v, out)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: x(:), y(:), v(:)
    real(dp), intent(out) :: out(:)
    out = 0
    self%answer = EXAPEN_ANSWER_UNSUPPORTED
  end subroutine

  subroutine hessian_values(self, x, y, out)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: x(:), y(:)
    real(dp), intent(out) :: out(:)
    out = 0
    self%answer = EXAPEN_ANSWER_UNSUPPORTED
  end subroutine

  subroutine linearize(self, x)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: x(:)
  end subroutine

  subroutine update_preconditioner(self, x, d, e)
    class(exapen_problem), intent(inout) :: self
    real(dp), intent(in) :: x(:), d(:), e(:)
  end subroutine

  subroutine observe(self, progress)
    class(exapen_problem), intent(inout) :: self
    type(exapen_report), intent(in) :: progress
  end subroutine

end module

