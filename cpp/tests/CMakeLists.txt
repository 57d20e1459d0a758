# One program; each test runs in a process of its own, named on the command line.
add_executable(fastphase_tests
  main.cpp c_interface_tests.cpp concurrency_tests.cpp kernel_tests.cpp plan_tests.cpp
  hologram_tests.cpp judge_tests.cpp machine_tests.cpp route_tests.cpp solver_tests.cpp
  ../src/c_hologram.cpp $<TARGET_OBJECTS:fastphase_hologram>
  ../src/c_interface.cpp ../src/plan.cpp $<TARGET_OBJECTS:fastphase_solver>
  $<TARGET_OBJECTS:fastphase_cpu> $<TARGET_OBJECTS:fastphase_fftw>)
fastphase_configure(fastphase_tests)
target_link_libraries(fastphase_tests PRIVATE ${FASTPHASE_FFTW_LIBRARIES} Threads::Threads)

file(GLOB sources CONFIGURE_DEPENDS *_tests.cpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
foreach(source IN LISTS sources)
  file(STRINGS ${source} declarations REGEX "^TEST\\(")
  foreach(declaration IN LISTS declarations)
    string(REGEX REPLACE "^TEST\\(([a-z0-9_]+)\\).*" "\\1" name "${declaration}")
    add_test(NAME ${name} COMMAND fastphase_tests ${name})
    set_tests_properties(${name} PROPERTIES TIMEOUT 300)
  endforeach()
endforeach()
