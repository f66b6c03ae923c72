! The solver, by callbacks and by ask/tell, and the Krylov solvers.
module exapen_solvers
  use exapen_reports
  use exapen_problems
  implicit none
  private
  public :: exapen_solver, exapen_krylov, exapen_all_reduce

  abstract interface
    ! Reduces in place. `kind` is EXAPEN_REQUEST_ALL_REDUCE_SUM or EXAPEN_REQUEST_ALL_REDUCE_MAX.
    ! `answer` is 0 for success.
    subroutine exapen_all_reduce(values, kind, answer)
      import
      real(dp), intent(inout), contiguous :: values(:)
      integer, intent(in) :: kind
      integer, intent(out) :: answer
    end subroutine
  end interface

  type :: exapen_solver
    ! For calls to exapen.h.
    type(c_ptr) :: handle = c_null_ptr
    type(exapen_report) :: report
    type(host_link), pointer, private :: link => null()
  contains
    procedure, private :: set_text, set_real, set_integer, set_logical
    generic :: set => set_text, set_real, set_integer, set_logical
    procedure :: init, free, option, set_communicator, solve, begin, ask, tell
  end type

  ! CG or MINRES-QLP: a type to extend with a symmetric operator.
  type, abstract :: exapen_krylov
    type(c_ptr) :: handle = c_null_ptr
    type(exapen_report) :: report
    ! As in exapen_problem.
    integer :: answer = 0
    type(host_link), pointer, private :: link => null()
  contains
    procedure(linear_map), deferred :: apply
    ! Override it, and call `use_preconditioner`.
    procedure :: precondition
    procedure :: init => krylov_init, free => krylov_free, set => krylov_set, solve => krylov_solve
    procedure :: set_communicator => krylov_set_communicator, set_weights, use_preconditioner
  end type

  abstract interface
    subroutine linear_map(self, x, out)
      import
      class(exapen_krylov), intent(inout) :: self
      real(dp), intent(in) :: x(:)
      real(dp), intent(out) :: out(:)
    end subroutine
  end interface

  ! The context of the callbacks. It stays in place when its owner moves.
  type :: host_link
    procedure(exapen_all_reduce), pointer, nopass :: all_reduce => null()
    class(exapen_krylov), pointer :: krylov => null()
    integer(long) :: n = 0
  end type

contains

  subroutine init(self, stat)
    class(exapen_solver), intent(inout) :: self
    integer, intent(out), optional :: stat
    call self%free()
    allocate (self%link)
    call settle(c_solver_new(self%handle), stat)
    self%report%handle = c_solver_report(self%handle)
  end subroutine

  subroutine free(self)
    class(exapen_solver), intent(inout) :: self
    call settle(c_solver_free(self%handle))
    if (associated(self%link)) deallocate (self%link)
    self%handle = c_null_ptr
    self%report%handle = c_null_ptr
  end subroutine

  subroutine set_text(self, name, value, stat)
    class(exapen_solver), intent(inout) :: self
    character(*), intent(in) :: name, value
    integer, intent(out), optional :: stat
    call settle(c_solver_set_option(self%handle, to_c(name), to_c(value)), stat)
  end subroutine

  subroutine set_real(self, name, value, stat)
    class(exapen_solver), intent(inout) :: self
    character(*), intent(in) :: name
    real(dp), intent(in) :: value
    integer, intent(out), optional :: stat
    call settle(c_solver_set_number(self%handle, to_c(name), value), stat)
  end subroutine

  subroutine set_integer(self, name, value, stat)
    class(exapen_solver), intent(inout) :: self
    character(*), intent(in) :: name
    integer, intent(in) :: value
    integer, intent(out), optional :: stat
    call self%set(name, real(value, dp), stat)
  end subroutine

  subroutine set_logical(self, name, value, stat)
    class(exapen_solver), intent(inout) :: self
    character(*), intent(in) :: name
    logical, intent(in) :: value
    integer, intent(out), optional :: stat
    call self%set(name, merge(1, 0, value), stat)
  end subroutine

  ! An option's value, as text.
  function option(self, name) result(text)
    class(exapen_solver), intent(in) :: self
    character(*), intent(in) :: name
    character(:), allocatable :: text
    text = read_text(c_solver_get_option, self%handle, name)
  end function

  ! Makes solves distributed. Ask/tell needs no `all_reduce`.
  subroutine set_communicator(self, rank, ranks, all_reduce, stat)
    class(exapen_solver), intent(inout) :: self
    integer, intent(in) :: rank, ranks
    procedure(exapen_all_reduce), optional :: all_reduce
    integer, intent(out), optional :: stat
    call settle(connect(c_solver_set_communicator, self%handle, self%link, rank, ranks, all_reduce), stat)
  end subroutine

  integer(c_int32_t) function connect(setter, handle, link, rank, ranks, all_reduce) result(code)
    procedure(c_solver_set_communicator) :: setter
    type(c_ptr), intent(in) :: handle
    type(host_link), pointer, intent(in) :: link
    integer, intent(in) :: rank, ranks
    procedure(exapen_all_reduce), optional :: all_reduce
    if (present(all_reduce) .and. associated(link)) then
      code = setter(handle, int(rank, long), int(ranks, long), c_funloc(reduce), c_loc(link))
      if (code == EXAPEN_OK) link%all_reduce => all_reduce
    else
      code = setter(handle, int(rank, long), int(ranks, long), c_null_funptr, c_null_ptr)
    end if
  end function

  integer(c_int32_t) function reduce(context, values, length, kind) bind(c, name='')
    type(c_ptr), value :: context
    integer(c_int64_t), value :: length
    real(c_double), intent(inout) :: values(length)
    integer(c_int32_t), value :: kind
    type(host_link), pointer :: link
    integer :: answer
    call c_f_pointer(context, link)
    call link%all_reduce(values, int(kind), answer)
    reduce = answer
  end function

  ! Solves from x. With multipliers y it is a warm start.
  recursive subroutine solve(self, problem, x, y, stat)
    class(exapen_solver), intent(inout) :: self
    class(exapen_problem), intent(inout), target :: problem
    real(dp), intent(in) :: x(:)
    real(dp), intent(in), optional :: y(:)
    integer, intent(out), optional :: stat
    type(problem_link), target :: link
    integer(c_int32_t) :: code
    ! A problem that cannot be attached is refused by the solve too, on all processes together.
    code = attach(problem, link)
    call settle(start(c_solve, self, problem, x, y), stat)
  end subroutine

  ! Begins an ask/tell solve, which calls none of the problem's procedures.
  subroutine begin(self, problem, x, y, stat)
    class(exapen_solver), intent(inout) :: self
    class(exapen_problem), intent(in) :: problem
    real(dp), intent(in) :: x(:)
    real(dp), intent(in), optional :: y(:)
    integer, intent(out), optional :: stat
    call settle(start(c_begin, self, problem, x, y), stat)
  end subroutine

  recursive integer(c_int32_t) function start(run, solver, problem, x, y) result(code)
    procedure(c_solve) :: run
    class(exapen_solver), intent(in) :: solver
    class(exapen_problem) :: problem
    real(dp), intent(in) :: x(:)
    real(dp), intent(in), optional :: y(:)
    if (present(y)) then
      ! The extra entry keeps an empty y from being passed as null, which means a cold start.
      code = run(solver%handle, problem%handle, size(x, kind=long), x, size(y, kind=long), [y, 0.0_dp])
    else
      code = run(solver%handle, problem%handle, size(x, kind=long), x, 0_long)
    end if
  end function

  ! Gives the next request, and is false once the solve has ended.
  logical function ask(self, request, stat)
    class(exapen_solver), intent(inout) :: self
    type(exapen_request), intent(out) :: request
    integer, intent(out), optional :: stat
    type(c_ptr) :: handle
    handle = c_null_ptr
    call settle(c_ask(self%handle, handle), stat)
    call read_request(handle, request)
    ask = c_associated(handle)
  end function

  ! Answers the open request. Without `answer` it has succeeded.
  subroutine tell(self, answer, stat)
    class(exapen_solver), intent(inout) :: self
    integer, intent(in), optional :: answer
    integer, intent(out), optional :: stat
    integer(c_int32_t) :: code
    code = EXAPEN_OK
    if (present(answer)) code = answer
    call settle(c_tell(self%handle, code), stat)
  end subroutine

  ! `method` is 'cg' or 'minres-qlp', and n is the number of unknowns on this process.
  subroutine krylov_init(self, method, n, stat)
    class(exapen_krylov), intent(inout) :: self
    character(*), intent(in) :: method
    integer(long), intent(in) :: n
    integer, intent(out), optional :: stat
    call self%free()
    allocate (self%link)
    self%link%n = n
    call settle(c_krylov_new(to_c(method), n, c_funloc(call_operator), c_loc(self%link), self%handle), stat)
    self%report%handle = c_krylov_report(self%handle)
  end subroutine

  subroutine krylov_free(self)
    class(exapen_krylov), intent(inout) :: self
    call settle(c_krylov_free(self%handle))
    if (associated(self%link)) deallocate (self%link)
    self%handle = c_null_ptr
    self%report%handle = c_null_ptr
  end subroutine

  subroutine krylov_set(self, name, value, stat)
    class(exapen_krylov), intent(inout) :: self
    character(*), intent(in) :: name
    real(dp), intent(in) :: value
    integer, intent(out), optional :: stat
    call settle(c_krylov_set_number(self%handle, to_c(name), value), stat)
  end subroutine

  subroutine set_weights(self, weights, stat)
    class(exapen_krylov), intent(inout) :: self
    real(dp), intent(in) :: weights(:)
    integer, intent(out), optional :: stat
    call settle(c_krylov_set_weights(self%handle, size(weights, kind=long), weights), stat)
  end subroutine

  subroutine use_preconditioner(self, stat)
    class(exapen_krylov), intent(inout) :: self
    integer, intent(out), optional :: stat
    call settle(c_krylov_set_preconditioner(self%handle, c_funloc(call_preconditioner), c_loc(self%link)), stat)
  end subroutine

  subroutine krylov_set_communicator(self, rank, ranks, all_reduce, stat)
    class(exapen_krylov), intent(inout) :: self
    integer, intent(in) :: rank, ranks
    procedure(exapen_all_reduce) :: all_reduce
    integer, intent(out), optional :: stat
    call settle(connect(c_krylov_set_communicator, self%handle, self%link, rank, ranks, all_reduce), stat)
  end subroutine

  recursive subroutine krylov_solve(self, b, x, stat)
    class(exapen_krylov), intent(inout), target :: self
    real(dp), intent(in) :: b(:)
    real(dp), intent(inout) :: x(:)
    integer, intent(out), optional :: stat
    integer(long) :: n
    n = 0
    if (associated(self%link)) then
      self%link%krylov => self
      n = pair_length(self%link%n, b, x)
    end if
    call settle(c_krylov_solve(self%handle, n, b, x), stat)
  end subroutine

  subroutine precondition(self, x, out)
    class(exapen_krylov), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = 0
    self%answer = EXAPEN_ANSWER_UNSUPPORTED
  end subroutine

  recursive integer(c_int32_t) function call_operator(context, x, out) bind(c, name='') result(answer)
    type(c_ptr), value :: context
    real(c_double), intent(in) :: x(*)
    real(c_double), intent(out) :: out(*)
    type(host_link), pointer :: link
    call c_f_pointer(context, link)
    link%krylov%answer = EXAPEN_OK
    call link%krylov%apply(x(:link%n), out(:link%n))
    answer = link%krylov%answer
  end function

  recursive integer(c_int32_t) function call_preconditioner(context, x, out) bind(c, name='') result(answer)
    type(c_ptr), value :: context
    real(c_double), intent(in) :: x(*)
    real(c_double), intent(out) :: out(*)
    type(host_link), pointer :: link
    call c_f_pointer(context, link)
    link%krylov%answer = EXAPEN_OK
    call link%krylov%precondition(x(:link%n), out(:link%n))
    answer = link%krylov%answer
  end function

end module

