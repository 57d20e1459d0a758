cmake_minimum_required(VERSION 3.21)
project(fastphase VERSION 0.2.0 LANGUAGES CXX)

option(FASTPHASE_PYTHON "Build the Python module" OFF)
option(FASTPHASE_CUDA "Build the Python module for NVIDIA GPUs" OFF)
option(FASTPHASE_CUDA_EMULATION "Build the GPU source for the CPU, to test it" OFF)
option(FASTPHASE_TESTS "Build the C++ tests" OFF)
option(FASTPHASE_WERROR "Treat warnings as errors" OFF)
option(FASTPHASE_DISPATCH "Compile the kernels for AVX2 and AVX-512 too, chosen at run time" ON)
# The kernels depend on the vectoriser, whatever build type an embedding project has.
string(COMPARE NOTEQUAL "${PROJECT_SOURCE_DIR}" "${CMAKE_SOURCE_DIR}" is_embedded)
option(FASTPHASE_OPTIMIZE "Compile with -O3 in every build type" ${is_embedded})

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

include(GNUInstallDirs)
find_package(Threads REQUIRED)
if(FASTPHASE_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
endif()
include(cmake/FastphaseFFTW.cmake)

# The settings that all of our own code is compiled with.
function(fastphase_configure target)
  target_compile_features(${target} PRIVATE cxx_std_17)
  target_include_directories(${target} PRIVATE "${PROJECT_SOURCE_DIR}/cpp/include"
                                               "${PROJECT_SOURCE_DIR}/cpp/src")
  # Neither maths flag changes a result; they let square roots and selections vectorise.
  set(flags -Wall -Wextra -Wshadow -fno-math-errno -fno-trapping-math)
  # Clang warns of each loop that it is allowed to vectorise and cannot.
  if(CMAKE_CXX_COMPILER_ID MATCHES "Clang")
    list(APPEND flags -Wno-pass-failed)
  elseif(CMAKE_UNITY_BUILD)
    # GCC takes a merged source for a header.
    list(APPEND flags -Wno-subobject-linkage)
  endif()
  # Vectors for a loop's last few elements, and a second ordering of instructions that the CPU
  # reorders anyway, lengthen the build and gain no speed.
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    foreach(flag IN ITEMS --param=vect-epilogues-nomask=0 -fno-schedule-insns2)
      list(APPEND flags $<$<OR:$<CONFIG:Release>,$<BOOL:${FASTPHASE_OPTIMIZE}>>:${flag}>)
    endforeach()
  endif()
  if(FASTPHASE_WERROR)
    list(APPEND flags -Werror)
  endif()
  if(FASTPHASE_OPTIMIZE)
    list(APPEND flags -O3)
  endif()
  target_compile_options(${target} PRIVATE "$<$<COMPILE_LANGUAGE:CXX>:${flags}>")
  target_compile_definitions(${target} PRIVATE
    $<$<NOT:$<BOOL:${FASTPHASE_DISPATCH}>>:FASTPHASE_NO_DISPATCH>
    $<$<OR:$<BOOL:${FASTPHASE_PYTHON}>,$<NOT:$<BOOL:${BUILD_SHARED_LIBS}>>>:FASTPHASE_HIDDEN>)
endfunction()

# Keeps the symbols of static archives, FFTW's above all, out of a shared object's interface.
function(fastphase_hide_archives target)
  target_link_options(${target} PRIVATE "$<$<PLATFORM_ID:Linux>:LINKER:--exclude-libs,ALL>")
endfunction()

if(FASTPHASE_TESTS)
  enable_testing()
endif()
add_subdirectory(cpp)
if(FASTPHASE_CUDA OR FASTPHASE_CUDA_EMULATION)
  if(NOT FASTPHASE_PYTHON)
    message(FATAL_ERROR "The CUDA back end is a Python module: set FASTPHASE_PYTHON too.")
  endif()
  add_subdirectory(cuda)
endif()
if(NOT FASTPHASE_PYTHON)
  include(cmake/FastphaseInstall.cmake)
endif()
