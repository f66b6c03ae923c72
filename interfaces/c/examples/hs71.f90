! Hock and Schittkowski's problem 71, by callbacks and then by ask/tell.
module hs71_model
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use exapen
  implicit none

  type, extends(exapen_problem) :: hs71
  contains
    procedure :: objective, gradient, constraints, jacobian_product, jacobian_transpose_product
  end type

contains

  subroutine objective(self, x, out)
    class(hs71), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out
    out = x(1) * x(4) * sum(x(1:3)) + x(3)
  end subroutine

  subroutine gradient(self, x, out)
    class(hs71), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = [x(4) * (x(1) + sum(x(1:3))), x(1) * x(4), x(1) * x(4) + 1, x(1) * sum(x(1:3))]
  end subroutine

  subroutine constraints(self, x, out)
    class(hs71), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = [product(x), sum(x**2)]
  end subroutine

  subroutine jacobian_product(self, x, v, out)
    class(hs71), intent(inout) :: self
    real(dp), intent(in) :: x(:), v(:)
    real(dp), intent(out) :: out(:)
    out = [product(x) * sum(v / x), 2 * sum(x * v)]
  end subroutine

  subroutine jacobian_transpose_product(self, x, v, out)
    class(hs71), intent(inout) :: self
    real(dp), intent(in) :: x(:), v(:)
    real(dp), intent(out) :: out(:)
    out = v(1) * product(x) / x + v(2) * 2 * x
  end subroutine

end module

program main
  use, intrinsic :: ieee_arithmetic, only: ieee_value, ieee_positive_inf
  use hs71_model
  implicit none
  real(dp), parameter :: start(4) = [1, 5, 5, 1]
  real(dp), parameter :: known(4) = [1.0_dp, 4.7429996_dp, 3.8211500_dp, 1.3794083_dp]
  type(hs71) :: problem
  type(exapen_solver) :: solver
  type(exapen_request) :: request
  real(dp) :: x(4)

  call problem%init(4, 2)
  call problem%set_variable_bounds(spread(1.0_dp, 1, 4), spread(5.0_dp, 1, 4))
  call problem%set_constraint_bounds([25.0_dp, 40.0_dp], [ieee_value(0.0_dp, ieee_positive_inf), 40.0_dp])
  call solver%init()
  call solver%set('tol', 1e-8_dp)
  call solver%solve(problem, start)
  x = solver%report%vector('x')
  print '(a)', solver%report%text('summary')

  if (solver%report%status() /= EXAPEN_STATUS_SOLVED) error stop 'not solved'
  if (abs(solver%report%number('objective') - 17.0140173_dp) > 1e-5_dp) error stop 'wrong objective'
  if (any(abs(x - known) > 1e-5_dp)) error stop 'wrong point'

  call solver%begin(problem, start)
  do while (solver%ask(request))
    select case (request%kind)
    case (EXAPEN_REQUEST_OBJECTIVE)
      call problem%objective(request%x, request%out(1))
    case (EXAPEN_REQUEST_GRADIENT)
      call problem%gradient(request%x, request%out)
    case (EXAPEN_REQUEST_CONSTRAINTS)
      call problem%constraints(request%x, request%out)
    case (EXAPEN_REQUEST_JACOBIAN_PRODUCT)
      call problem%jacobian_product(request%x, request%v, request%out)
    case (EXAPEN_REQUEST_JACOBIAN_TRANSPOSE_PRODUCT)
      call problem%jacobian_transpose_product(request%x, request%v, request%out)
    end select
    call solver%tell()
  end do

  if (any(abs(solver%report%vector('x') - x) > 0)) error stop 'ask/tell gave another point'
  call solver%free()
  call problem%free()
end program
