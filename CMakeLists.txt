cmake_minimum_required(VERSION 3.22)
project(fastgam LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)
include(third_party/dependencies.cmake)

option(FASTGAM_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
if(FASTGAM_SANITIZE)
  set(CMAKE_CXX_FLAGS_RELEASE "-O1 -g1 -DNDEBUG -fsanitize=address,undefined -fno-sanitize-recover=all")
endif()

# NOMINSIZE: nanobind would otherwise optimise for size.
nanobind_add_module(_native NOMINSIZE
  cpp/module.cpp
  cpp/ffi/handlers.cpp
  cpp/kernels/binning.cpp
  cpp/kernels/dispatch.cpp
  cpp/kernels/parallel.cpp
  cpp/kernels/parsing.cpp
  cpp/kernels/row_masks.cpp
  cpp/kernels/subsample.cpp
  cpp/kernels/tape_checks.cpp
  cpp/kernels/weighted_tail.cpp
  cpp/rows/coupled_rows.cpp
  cpp/rows/handles.cpp
  cpp/rows/row_matrix.cpp
  cpp/rows/separable_rows.cpp
  cpp/rows/taped_rows.cpp
  cpp/tape_module.cpp
  cpp/sparse_module.cpp
  cpp/sparse/cholesky.cpp
  cpp/sparse/leaves.cpp
  cpp/sparse/operations.cpp
  cpp/sparse/selected_inverse.cpp
  cpp/sparse/vectors.cpp)
target_include_directories(_native PRIVATE cpp)
target_link_libraries(_native PRIVATE fastgam_eigen fastgam_xla Threads::Threads)
if(TARGET fastgam_cholmod)
  target_sources(_native PRIVATE cpp/sparse/cholmod_backend.cpp)
  target_link_libraries(_native PRIVATE fastgam_cholmod)
else()
  target_sources(_native PRIVATE cpp/sparse/eigen_backend.cpp)
endif()
target_compile_definitions(_native PRIVATE
  FASTGAM_BUILD_DESCRIPTION="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}, $<CONFIG>")

# Builds the kernels for one instruction set. Its Eigen gets a namespace of its own, or the linker would
# merge the builds' templates and a processor could meet instructions that it lacks.
file(GLOB VARIANT_SOURCES CONFIGURE_DEPENDS cpp/kernels/variant/*.cpp)
function(add_variant name)
  add_library(kernels_${name} OBJECT ${VARIANT_SOURCES})
  set_target_properties(kernels_${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_include_directories(kernels_${name} PRIVATE cpp)
  target_link_libraries(kernels_${name} PRIVATE fastgam_eigen)
  target_compile_definitions(kernels_${name} PRIVATE
    FASTGAM_VARIANT=${name} FASTGAM_VARIANT_NAME="${name}" Eigen=Eigen_${name})
  target_compile_options(kernels_${name} PRIVATE -ffp-contract=fast -fno-math-errno ${ARGN})
  target_link_libraries(_native PRIVATE kernels_${name})
endfunction()

add_variant(baseline)
option(FASTGAM_WIDE_VECTORS "Build the AVX2 and AVX-512 kernels too" ON)
if(FASTGAM_WIDE_VECTORS AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  target_compile_definitions(_native PRIVATE FASTGAM_X86)
  add_variant(avx2 -mavx2 -mfma)
  add_variant(avx512 -mavx512f -mavx512dq -mavx512vl -mfma)
endif()

install(TARGETS _native LIBRARY DESTINATION fastgam)
if(SKBUILD_METADATA_DIR)
  file(GLOB NANOBIND_LICENCE "${nanobind_DIR}/../../nanobind-*.dist-info/licenses/LICENSE")
  install(FILES ${NANOBIND_LICENCE} DESTINATION "${SKBUILD_METADATA_DIR}/licenses/nanobind")
endif()
