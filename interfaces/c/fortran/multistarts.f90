! Many solves of one problem from seeded random starts, one at a time.
module exapen_multistarts
  use exapen_reports
  use exapen_problems
  use exapen_solvers
  implicit none
  private
  public :: exapen_multistart

  type :: exapen_multistart
    ! For calls to exapen.h.
    type(c_ptr) :: handle = c_null_ptr
    integer(long), private :: n = 0
  contains
    procedure :: init, free, solve, best, report, start
  end type

contains

  ! Makes `starts` points between `lower` and `upper`. The default seed is 0.
  subroutine init(self, starts, lower, upper, seed, stat)
    class(exapen_multistart), intent(inout) :: self
    integer, intent(in) :: starts
    real(dp), intent(in) :: lower(:), upper(:)
    integer, intent(in), optional :: seed
    integer, intent(out), optional :: stat
    integer(long) :: chosen
    call self%free()
    chosen = 0
    if (present(seed)) chosen = seed
    ! Corners of different lengths are passed with the length -1, which the library refuses.
    self%n = merge(size(lower, kind=long), -1_long, size(lower) == size(upper))
    call settle(c_multistart_new(int(starts, long), self%n, lower, upper, chosen, self%handle), stat)
  end subroutine

  subroutine free(self)
    class(exapen_multistart), intent(inout) :: self
    call settle(c_multistart_free(self%handle))
    self%handle = c_null_ptr
  end subroutine

  ! Solves from every start, with the options of `solver`.
  recursive subroutine solve(self, solver, problem, stat)
    class(exapen_multistart), intent(inout) :: self
    class(exapen_solver), intent(inout) :: solver
    class(exapen_problem), intent(inout), target :: problem
    integer, intent(out), optional :: stat
    type(problem_link), target :: link
    integer(c_int32_t) :: code
    code = attach(problem, link)
    if (code == EXAPEN_OK) code = c_multistart_solve(self%handle, solver%handle, 1_long, [problem%handle])
    call settle(code, stat)
  end subroutine

  ! The solved run with the lowest objective, or 0 if none was solved.
  integer function best(self)
    class(exapen_multistart), intent(in) :: self
    integer(long) :: index
    call settle(c_multistart_best(self%handle, index))
    best = int(index) + 1
  end function

  type(exapen_report) function report(self, run, stat)
    class(exapen_multistart), intent(in) :: self
    integer, intent(in) :: run
    integer, intent(out), optional :: stat
    call settle(c_multistart_report(self%handle, run - 1_long, report%handle), stat)
  end function

  function start(self, run, stat) result(x)
    class(exapen_multistart), intent(in) :: self
    integer, intent(in) :: run
    integer, intent(out), optional :: stat
    real(dp), allocatable :: x(:)
    allocate (x(self%n), source=0.0_dp)
    call settle(c_multistart_start(self%handle, run - 1_long, self%n, x), stat)
  end function

end module

