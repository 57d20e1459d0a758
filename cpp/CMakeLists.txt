# The solver, which knows no device.
add_library(fastphase_solver OBJECT
  src/core/cgroup.cpp
  src/core/machine.cpp
  src/core/option_table.cpp
  src/core/problem.cpp
  src/core/thread_pool.cpp
  src/solver/attempt.cpp
  src/solver/defects/doubt.cpp
  src/solver/defects/outliers.cpp
  src/solver/defects/screening.cpp
  src/solver/engine.cpp
  src/solver/frame.cpp
  src/solver/references/shapes.cpp
  src/solver/inspect/center.cpp
  src/solver/methods/audition.cpp
  src/solver/methods/projection_run.cpp
  src/solver/methods/refinement_goal.cpp
  src/solver/methods/spot_finder.cpp
  src/solver/methods/trust_region.cpp
  src/solver/methods/unfolding_run.cpp
  src/solver/methods/wirtinger_flow.cpp
  src/solver/noise_model.cpp
  src/solver/placement.cpp
  src/solver/policy.cpp
  src/solver/references/autocorrelation.cpp
  src/solver/references/layout.cpp
  src/solver/report.cpp
  src/solver/route.cpp
  src/solver/search/ensemble.cpp
  src/solver/search/finding.cpp
  src/solver/search/pyramid.cpp
  src/solver/search/search.cpp
  src/solver/search/zooming.cpp
  src/solver/sites.cpp
  src/solver/solve.cpp
  src/solver/starts.cpp
  src/solver/verdict/assessor.cpp
  src/solver/verdict/diagnosis.cpp
  src/solver/verdict/error_estimate.cpp
  src/solver/verdict/transfer.cpp
  src/solver/verdict/verdict.cpp)
fastphase_configure(fastphase_solver)
# It steers the kernels, and has no long loops of its own.
target_compile_options(fastphase_solver PRIVATE $<$<CONFIG:Release>:-O2>)

add_library(fastphase_cpu OBJECT
  src/cpu/backend_double.cpp
  src/cpu/backend_mixed.cpp
  src/cpu/backend_single.cpp
  src/cpu/backend.cpp
  src/cpu/batch_fft.cpp
  src/cpu/line_fft.cpp
  src/cpu/pipeline.cpp
  src/cpu/simd.cpp
  src/cpu/wide_fft.cpp
  src/rasters/alignment.cpp
  src/rasters/fringes.cpp
  src/rasters/neighbors.cpp
  src/rasters/outline.cpp
  src/rasters/pattern.cpp
  src/rasters/projector.cpp
  src/rasters/raster.cpp
  src/rasters/statistics.cpp)
fastphase_configure(fastphase_cpu)
# These share nothing that merging would save, and are the longest to compile.
set_source_files_properties(src/cpu/backend_double.cpp src/cpu/backend_mixed.cpp
  src/cpu/backend_single.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm")
  target_sources(fastphase_cpu PRIVATE src/cpu/wide_avx2.cpp src/cpu/wide_avx512.cpp)
  target_compile_definitions(fastphase_cpu PRIVATE FASTPHASE_WIDE_FFT)
  set_source_files_properties(src/cpu/wide_avx2.cpp PROPERTIES
    COMPILE_OPTIONS "-mavx2;-mfma;-mno-avx512f;-ffp-contract=fast" SKIP_UNITY_BUILD_INCLUSION ON)
  set_source_files_properties(src/cpu/wide_avx512.cpp PROPERTIES
    COMPILE_OPTIONS "-mavx512f;-mfma;-ffp-contract=fast" SKIP_UNITY_BUILD_INCLUSION ON)
endif()

add_library(fastphase_hologram OBJECT
  src/hologram/blocks.cpp
  src/hologram/curvature.cpp
  src/hologram/direct.cpp
  src/hologram/envelope.cpp
  src/hologram/exposure.cpp
  src/hologram/geometry.cpp
  src/hologram/judgement.cpp
  src/hologram/outline.cpp
  src/hologram/plan.cpp
  src/hologram/power_map.cpp
  src/hologram/profile.cpp
  src/hologram/propagate.cpp
  src/hologram/refiner.cpp
  src/hologram/setup.cpp
  src/hologram/spectrum.cpp)
fastphase_configure(fastphase_hologram)

add_library(fastphase_fftw OBJECT src/cpu/buffer.cpp src/cpu/fftw.cpp)
fastphase_configure(fastphase_fftw)
target_compile_definitions(fastphase_fftw PRIVATE FASTPHASE_FFTW_PREFIX=${FASTPHASE_FFTW_PREFIX})

add_library(fastphase src/c_hologram.cpp src/c_interface.cpp src/plan.cpp
  $<TARGET_OBJECTS:fastphase_hologram> $<TARGET_OBJECTS:fastphase_solver>
  $<TARGET_OBJECTS:fastphase_cpu> $<TARGET_OBJECTS:fastphase_fftw>)
add_library(fastphase::fastphase ALIAS fastphase)
fastphase_configure(fastphase)
fastphase_hide_archives(fastphase)
if(BUILD_SHARED_LIBS AND CMAKE_SYSTEM_NAME STREQUAL "Linux")
  target_link_options(fastphase PRIVATE
    "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map")
endif()
target_compile_features(fastphase PUBLIC cxx_std_17)
target_include_directories(fastphase PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(fastphase PRIVATE Threads::Threads
  "$<BUILD_INTERFACE:${FASTPHASE_FFTW_LIBRARIES}>" $<INSTALL_INTERFACE:fastphase::fftw>)
# Raise this whenever a public struct changes. It is part of the file's name, so that installing
# one release never replaces the file that another's programs load.
set(abi 2)
set_target_properties(fastphase PROPERTIES VERSION ${abi}.${PROJECT_VERSION} SOVERSION ${abi})

if(FASTPHASE_PYTHON)
  set_target_properties(fastphase PROPERTIES EXCLUDE_FROM_ALL ON)
  add_subdirectory(bindings)
endif()
if(FASTPHASE_TESTS)
  add_subdirectory(tests)
endif()
