! A multistart, the state-control preconditioner and the prox, from Fortran.
module blocks
  use, intrinsic :: iso_fortran_env, only: dp => real64, int64
  use exapen
  implicit none

  ! f' = (u + 2) u (u - 1) has minima at 1 and, lower, at -2. With x = (u, y), the state is y = u / 2.
  type, extends(exapen_simulation) :: wells
    integer :: solves = 0
  contains
    procedure :: objective, gradient, constraints, jacobian_product, jacobian_transpose_product
    procedure :: state_solve, adjoint_solve => state_solve
  end type

  ! A = (1, 1), and B = I.
  type, extends(exapen_prox) :: line
    real(dp) :: pivot = 0
    logical :: fails = .false.
  contains
    procedure :: apply, apply_transpose, hessian_product, update_preconditioner, precondition
  end type

contains

  subroutine objective(self, x, out)
    class(wells), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out
    out = x(1)**4 / 4 + x(1)**3 / 3 - x(1)**2
  end subroutine

  subroutine gradient(self, x, out)
    class(wells), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = [(x(1) + 2) * x(1) * (x(1) - 1), 0.0_dp]
  end subroutine

  subroutine constraints(self, x, out)
    class(wells), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = 2 * x(2) - x(1)
  end subroutine

  subroutine jacobian_product(self, x, v, out)
    class(wells), intent(inout) :: self
    real(dp), intent(in) :: x(:), v(:)
    real(dp), intent(out) :: out(:)
    out = 2 * v(2) - v(1)
  end subroutine

  subroutine jacobian_transpose_product(self, x, v, out)
    class(wells), intent(inout) :: self
    real(dp), intent(in) :: x(:), v(:)
    real(dp), intent(out) :: out(:)
    out = [-v(1), 2 * v(1)]
  end subroutine

  subroutine state_solve(self, x, v, out)
    class(wells), intent(inout) :: self
    real(dp), intent(in) :: x(:), v(:)
    real(dp), intent(out) :: out(:)
    out = v / 2
    self%solves = self%solves + 1
  end subroutine

  subroutine apply(self, x, out)
    class(line), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = sum(x)
    if (self%fails) self%answer = 42
  end subroutine

  subroutine apply_transpose(self, x, out)
    class(line), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = x(1)
  end subroutine

  subroutine hessian_product(self, x, out)
    class(line), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = x
  end subroutine

  subroutine update_preconditioner(self, x, d, e)
    class(line), intent(inout) :: self
    real(dp), intent(in) :: x(:), d(:), e(:)
    self%pivot = sum(d) + sum(e)
  end subroutine

  subroutine precondition(self, x, out)
    class(line), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = x / self%pivot
  end subroutine

end module

program tests
  use blocks
  implicit none
  real(dp), parameter :: corner(2) = 3
  type(wells) :: problem
  type(line) :: prox
  type(exapen_solver) :: solver
  type(exapen_multistart) :: multistart
  type(exapen_report) :: report
  integer :: stat

  call solver%init()
  call solver%set('tol', 1e-8_dp)
  call problem%init(2, 1)
  call problem%set_jacobian_pattern([1_int64, 3_int64], [0_int64, 1_int64], stat)
  call expect_refusal('`columns`')
  call multistart%init(10, -corner, corner(:1), stat=stat)
  call expect_refusal('length of `lower` and `upper`')
  call multistart%init(10, -corner, corner, seed=7)
  if (multistart%best() /= 0) error stop 'a best run before any solve'
  call multistart%solve(solver, problem)
  report = multistart%report(multistart%best())
  call expect_near(report%vector('x'), [-2.0_dp, -1.0_dp])
  call solver%solve(problem, multistart%start(10))
  report = multistart%report(10)
  call expect_near(report%vector('x'), solver%report%vector('x'))
  report = multistart%report(0, stat)
  call expect_refusal('10 starts have been run')
  call multistart%free()

  call solver%set('method', 'primal-dual')
  call problem%use_state_control_preconditioner()
  call solver%solve(problem, -corner, stat=stat)
  call expect_refusal('needs a state for each')
  call problem%set_states([2_int64])
  call solver%solve(problem, -corner)
  call expect_near(solver%report%vector('x'), [-2.0_dp, -1.0_dp])
  if (problem%solves == 0) error stop 'the solves were not used'
  call problem%free()
  call solver%free()

  ! With a large penalty: the point of u1 + u2 = 2 that is nearest to w, or with B to w / 2.
  call prox%init(2_int64, 1_int64)
  call prox%evaluate([4.0_dp, 0.0_dp], [-2.0_dp], 10.0_dp, 1.0_dp)
  call expect_near(prox%report%vector('u'), [3.0_dp, -1.0_dp])
  call prox%set('tol', '1e-10')
  call prox%use_hessian()
  call prox%use_preconditioner()
  call prox%evaluate([4.0_dp, 0.0_dp], [-2.0_dp], 10.0_dp, 1.0_dp)
  call expect_near(prox%report%vector('u'), [2.0_dp, 0.0_dp])
  if (prox%pivot <= 0) error stop 'the preconditioner was not used'
  call prox%evaluate(corner, corner, 10.0_dp, 1.0_dp, stat)
  call expect_refusal('`b` has length 2')
  prox%fails = .true.
  call prox%evaluate(corner, [-2.0_dp], 10.0_dp, 1.0_dp, stat)
  if (exapen_callback_code() /= 42) error stop 'a failure was lost'
  call prox%free()

contains

  subroutine expect_near(found, expected)
    real(dp), intent(in) :: found(:), expected(:)
    if (any(abs(found - expected) > 1e-5_dp)) error stop 'wrong point'
  end subroutine

  subroutine expect_refusal(words)
    character(*), intent(in) :: words
    if (index(exapen_message(), words) == 0) error stop 'not in the message: '//words
    if (stat /= EXAPEN_ERROR_INPUT) error stop 'not refused: '//words
  end subroutine

end program
