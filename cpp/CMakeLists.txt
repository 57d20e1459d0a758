# The solver, which knows no device.
add_library(fastphase_solver OBJECT
  src/core/machine.cpp
  src/core/problem.cpp
  src/solver/conjugate_gradient.cpp
  src/solver/engine.cpp
  src/solver/frame.cpp
  src/solver/noise_model.cpp
  src/solver/projection_run.cpp
  src/solver/schedule.cpp
  src/solver/solve.cpp
  src/solver/spot_finder.cpp
  src/solver/trust_region.cpp
  src/solver/unveiling.cpp
  src/solver/verdict.cpp
  src/solver/wirtinger_flow.cpp)
fastphase_configure(fastphase_solver)

add_library(fastphase_cpu OBJECT
  src/cpu/backend_double.cpp
  src/cpu/backend_mixed.cpp
  src/cpu/backend_single.cpp
  src/cpu/backend.cpp
  src/cpu/buffer.cpp
  src/cpu/fftw.cpp
  src/cpu/line_fft.cpp
  src/cpu/pipeline.cpp
  src/cpu/simd.cpp
  src/cpu/thread_pool.cpp)
fastphase_configure(fastphase_cpu)
set_source_files_properties(src/cpu/fftw.cpp PROPERTIES
  COMPILE_DEFINITIONS FASTPHASE_FFTW_PREFIX=${FASTPHASE_FFTW_PREFIX})

add_library(fastphase src/plan.cpp
  $<TARGET_OBJECTS:fastphase_solver> $<TARGET_OBJECTS:fastphase_cpu>)
add_library(fastphase::fastphase ALIAS fastphase)
fastphase_configure(fastphase)
fastphase_hide_archives(fastphase)
target_compile_features(fastphase PUBLIC cxx_std_17)
target_include_directories(fastphase PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_link_libraries(fastphase PRIVATE ${FASTPHASE_FFTW_LIBRARIES} Threads::Threads)

if(FASTPHASE_PYTHON)
  add_subdirectory(bindings)
endif()
if(FASTPHASE_TESTS)
  add_subdirectory(tests)
endif()
