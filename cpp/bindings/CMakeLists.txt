# Every device's module is these bindings over the same solver.
add_library(fastphase_bindings OBJECT arrays.cpp engine.cpp)
fastphase_configure(fastphase_bindings)
target_link_libraries(fastphase_bindings PUBLIC pybind11::module)
# They do no arithmetic, and take far longer to compile with more optimisation.
target_compile_options(fastphase_bindings PRIVATE $<$<CONFIG:Release>:-O1>)

function(fastphase_add_module name)
  pybind11_add_module(${name} NO_EXTRAS ${ARGN}
    $<TARGET_OBJECTS:fastphase_bindings> $<TARGET_OBJECTS:fastphase_solver>)
  fastphase_configure(${name})
  fastphase_hide_archives(${name})
  target_include_directories(${name} PRIVATE "${PROJECT_SOURCE_DIR}/cpp/bindings")
  target_link_libraries(${name} PRIVATE Threads::Threads)
endfunction()

fastphase_add_module(_core cpu_module.cpp hologram.cpp $<TARGET_OBJECTS:fastphase_hologram>
  $<TARGET_OBJECTS:fastphase_cpu> $<TARGET_OBJECTS:fastphase_fftw>)
target_compile_options(_core PRIVATE $<$<CONFIG:Release>:-O1>)
install(TARGETS _core DESTINATION fastphase)
target_link_libraries(_core PRIVATE ${FASTPHASE_FFTW_LIBRARIES})
if(FASTPHASE_FFTW_BUNDLED)
  set_target_properties(_core PROPERTIES INSTALL_RPATH "$ORIGIN/_fftw")
  install(PROGRAMS ${FASTPHASE_FFTW_LIBRARIES} DESTINATION fastphase/_fftw)
endif()
