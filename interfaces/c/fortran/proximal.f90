! The prox of penalty |A u + b| + u'B u / 2: a type to extend with the products.
module exapen_proximal
  use exapen_reports
  implicit none
  private
  public :: exapen_prox

  type, abstract :: exapen_prox
    type(c_ptr) :: handle = c_null_ptr
    type(exapen_report) :: report
    ! As in exapen_problem.
    integer :: answer = 0
    type(prox_link), pointer, private :: link => null()
  contains
    procedure(linear_map), deferred :: apply, apply_transpose
    ! Override it, and call `use_hessian`.
    procedure :: hessian_product => no_map
    ! Override both, and call `use_preconditioner`.
    procedure :: update_preconditioner, precondition => no_map
    procedure :: init, free, set, use_hessian, use_preconditioner, evaluate
  end type

  abstract interface
    subroutine linear_map(self, x, out)
      import
      class(exapen_prox), intent(inout) :: self
      real(dp), intent(in) :: x(:)
      real(dp), intent(out) :: out(:)
    end subroutine
  end interface

  ! The context of the callbacks. It stays in place when its owner moves.
  type :: prox_link
    class(exapen_prox), pointer :: prox => null()
    integer(long) :: n = 0, m = 0
  end type

contains

  ! A has n columns and m rows.
  subroutine init(self, n, m, stat)
    class(exapen_prox), intent(inout) :: self
    integer(long), intent(in) :: n, m
    integer, intent(out), optional :: stat
    call self%free()
    allocate (self%link)
    self%link%n = n
    self%link%m = m
    call settle(c_prox_new(n, m, c_funloc(call_product), c_funloc(call_transpose), c_loc(self%link), self%handle), stat)
    self%report%handle = c_prox_report(self%handle)
  end subroutine

  subroutine free(self)
    class(exapen_prox), intent(inout) :: self
    call settle(c_prox_free(self%handle))
    if (associated(self%link)) deallocate (self%link)
    self%handle = c_null_ptr
    self%report%handle = c_null_ptr
  end subroutine

  subroutine set(self, name, value, stat)
    class(exapen_prox), intent(inout) :: self
    character(*), intent(in) :: name, value
    integer, intent(out), optional :: stat
    call settle(c_prox_set_option(self%handle, to_c(name), to_c(value)), stat)
  end subroutine

  subroutine use_hessian(self, stat)
    class(exapen_prox), intent(inout) :: self
    integer, intent(out), optional :: stat
    call settle(c_prox_set_hessian(self%handle, c_funloc(call_hessian)), stat)
  end subroutine

  subroutine use_preconditioner(self, stat)
    class(exapen_prox), intent(inout) :: self
    integer, intent(out), optional :: stat
    call settle(c_prox_set_preconditioner(self%handle, c_funloc(call_update), c_funloc(call_inverse)), stat)
  end subroutine

  recursive subroutine evaluate(self, w, b, penalty, step, stat)
    class(exapen_prox), intent(inout), target :: self
    real(dp), intent(in) :: w(:), b(:), penalty, step
    integer, intent(out), optional :: stat
    if (associated(self%link)) self%link%prox => self
    call settle(c_prox_evaluate(self%handle, size(w, kind=long), w, size(b, kind=long), b, penalty, step), stat)
  end subroutine

  subroutine no_map(self, x, out)
    class(exapen_prox), intent(inout) :: self
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: out(:)
    out = 0
    self%answer = EXAPEN_ANSWER_UNSUPPORTED
  end subroutine

  subroutine update_preconditioner(self, x, d, e)
    class(exapen_prox), intent(inout) :: self
    real(dp), intent(in) :: x(:), d(:), e(:)
  end subroutine

  ! The link that a callback has as its context, ready for an answer.
  function resume(context) result(link)
    type(c_ptr), intent(in) :: context
    type(prox_link), pointer :: link
    call c_f_pointer(context, link)
    link%prox%answer = EXAPEN_OK
  end function

  recursive integer(c_int32_t) function call_product(context, x, out) bind(c, name='') result(answer)
    type(c_ptr), value :: context
    real(c_double), intent(in) :: x(*)
    real(c_double), intent(out) :: out(*)
    type(prox_link), pointer :: link
    link => resume(context)
    call link%prox%apply(x(:link%n), out(:link%m))
    answer = link%prox%answer
  end function

  recursive integer(c_int32_t) function call_transpose(context, x, out) bind(c, name='') result(answer)
    type(c_ptr), value :: context
    real(c_double), intent(in) :: x(*)
    real(c_double), intent(out) :: out(*)
    type(prox_link), pointer :: link
    link => resume(context)
    call link%prox%apply_transpose(x(:link%m), out(:link%n))
    answer = link%prox%answer
  end function

  recursive integer(c_int32_t) function call_hessian(context, x, out) bind(c, name='') result(answer)
    type(c_ptr), value :: context
    real(c_double), intent(in) :: x(*)
    real(c_double), intent(out) :: out(*)
    type(prox_link), pointer :: link
    link => resume(context)
    call link%prox%hessian_product(x(:link%n), out(:link%n))
    answer = link%prox%answer
  end function

  recursive integer(c_int32_t) function call_inverse(context, x, out) bind(c, name='') result(answer)
    type(c_ptr), value :: context
    real(c_double), intent(in) :: x(*)
    real(c_double), intent(out) :: out(*)
    type(prox_link), pointer :: link
    link => resume(context)
    call link%prox%precondition(x(:link%m), out(:link%m))
    answer = link%prox%answer
  end function

  recursive integer(c_int32_t) function call_update(context, x, d, e) bind(c, name='') result(answer)
    type(c_ptr), value :: context
    real(c_double), intent(in) :: x(*), d(*), e(*)
    type(prox_link), pointer :: link
    link => resume(context)
    call link%prox%update_preconditioner(x(:link%n), d(:link%n), e(:link%m))
    answer = link%prox%answer
  end function

end module

