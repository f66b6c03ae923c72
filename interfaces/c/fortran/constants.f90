! The constants of exapen.h, generated from it by `.ci/c.sh header`.
module exapen_constants
  implicit none
  integer, parameter :: EXAPEN_OK = 0
  integer, parameter :: EXAPEN_ERROR_INPUT = 1
  integer, parameter :: EXAPEN_ERROR_CALLBACK = 2
  integer, parameter :: EXAPEN_ERROR_UNDEFINED = 3
  integer, parameter :: EXAPEN_ERROR_DERIVATIVES = 4
  integer, parameter :: EXAPEN_ERROR_PRECONDITIONER = 5
  integer, parameter :: EXAPEN_ERROR_CHECKPOINT = 6
  integer, parameter :: EXAPEN_ERROR_OTHER_RANK = 7
  integer, parameter :: EXAPEN_ERROR_INTERNAL = 8
  integer, parameter :: EXAPEN_ANSWER_UNDEFINED = -1001
  integer, parameter :: EXAPEN_ANSWER_STOP = -1002
  integer, parameter :: EXAPEN_ANSWER_CHECKPOINT = -1003
  integer, parameter :: EXAPEN_ANSWER_UNSUPPORTED = -1004
  integer, parameter :: EXAPEN_OFFER_LINEARIZE = 101
  integer, parameter :: EXAPEN_OFFER_HESSIAN_PRODUCT = 102
  integer, parameter :: EXAPEN_OFFER_JACOBIAN_VALUES = 103
  integer, parameter :: EXAPEN_OFFER_HESSIAN_VALUES = 104
  integer, parameter :: EXAPEN_OFFER_PRECONDITIONER = 105
  integer, parameter :: EXAPEN_OFFER_REGULARIZER = 106
  integer, parameter :: EXAPEN_OFFER_SEPARABLE_REGULARIZER = 107
  integer, parameter :: EXAPEN_OFFER_PROX_DERIVATIVE = 108
  integer, parameter :: EXAPEN_OFFER_PROGRESS = 109
  integer, parameter :: EXAPEN_STATUS_NONE = 0
  integer, parameter :: EXAPEN_STATUS_SOLVED = 1
  integer, parameter :: EXAPEN_STATUS_INFEASIBLE = 2
  integer, parameter :: EXAPEN_STATUS_UNBOUNDED = 3
  integer, parameter :: EXAPEN_STATUS_STALLED = 4
  integer, parameter :: EXAPEN_STATUS_ITERATION_LIMIT = 5
  integer, parameter :: EXAPEN_STATUS_EVALUATION_LIMIT = 6
  integer, parameter :: EXAPEN_STATUS_TIME_LIMIT = 7
  integer, parameter :: EXAPEN_STATUS_STOPPED = 8
  integer, parameter :: EXAPEN_STATUS_FAILED = 9
  integer, parameter :: EXAPEN_STATUS_RUNNING = 10
  integer, parameter :: EXAPEN_STATUS_LEAST_SQUARES = 11
  integer, parameter :: EXAPEN_STATUS_NONPOSITIVE_CURVATURE = 12
  integer, parameter :: EXAPEN_STATUS_SOLUTION_NORM_LIMIT = 13
  integer, parameter :: EXAPEN_REQUEST_OBJECTIVE = 1
  integer, parameter :: EXAPEN_REQUEST_CONSTRAINTS = 2
  integer, parameter :: EXAPEN_REQUEST_GRADIENT = 3
  integer, parameter :: EXAPEN_REQUEST_JACOBIAN_PRODUCT = 4
  integer, parameter :: EXAPEN_REQUEST_JACOBIAN_TRANSPOSE_PRODUCT = 5
  integer, parameter :: EXAPEN_REQUEST_LINEARIZE = 6
  integer, parameter :: EXAPEN_REQUEST_HESSIAN_PRODUCT = 7
  integer, parameter :: EXAPEN_REQUEST_JACOBIAN_VALUES = 8
  integer, parameter :: EXAPEN_REQUEST_HESSIAN_VALUES = 9
  integer, parameter :: EXAPEN_REQUEST_PRECONDITIONER_UPDATE = 10
  integer, parameter :: EXAPEN_REQUEST_PRECONDITIONER_APPLY = 11
  integer, parameter :: EXAPEN_REQUEST_REGULARIZER_VALUE = 12
  integer, parameter :: EXAPEN_REQUEST_PROX = 13
  integer, parameter :: EXAPEN_REQUEST_PROX_DERIVATIVE = 14
  integer, parameter :: EXAPEN_REQUEST_PROGRESS = 15
  integer, parameter :: EXAPEN_REQUEST_ALL_REDUCE_SUM = 16
  integer, parameter :: EXAPEN_REQUEST_ALL_REDUCE_MAX = 17
end module

