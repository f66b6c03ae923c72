cmake_minimum_required(VERSION 3.16)
project(exapen_examples C CXX Fortran)

find_package(exapen 0.1 REQUIRED)

add_executable(hs71_c hs71.c)
target_link_libraries(hs71_c exapen::exapen)

add_executable(ask_tell ask_tell.c)
target_link_libraries(ask_tell exapen::static)

add_executable(hs71_cpp hs71.cpp)
target_compile_features(hs71_cpp PRIVATE cxx_std_17)
target_link_libraries(hs71_cpp exapen::exapen)

add_executable(hs71_fortran hs71.f90)
target_link_libraries(hs71_fortran exapen::fortran)
