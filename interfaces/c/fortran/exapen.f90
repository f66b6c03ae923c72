! Exapen for Fortran: the one module that a program uses. exapen.h has the meaning of each call.
!
! Indices count from 1. With `stat` a call returns EXAPEN_OK or an EXAPEN_ERROR_ code, and
! exapen_message() has the cause. Without it an error stops the program.
module exapen
  use exapen_constants
  use exapen_reports, only: exapen_report, exapen_request, exapen_option, exapen_options
  use exapen_reports, only: exapen_message, exapen_callback_code
  use exapen_problems, only: exapen_problem, exapen_simulation
  use exapen_solvers
  use exapen_multistarts
  use exapen_proximal
  implicit none
end module
