# Finds FFTW in both precisions. Sets:
#   FASTPHASE_FFTW_LIBRARIES  the two libraries
#   FASTPHASE_FFTW_PREFIX     what their symbols start with
#   FASTPHASE_FFTW_BUNDLED    whether they are private copies to ship beside the module

set(FASTPHASE_FFTW_ROOT "" CACHE PATH "Prefix of the FFTW to link; its static archives are preferred")
set(FASTPHASE_FFTW_PREFIX fftw)
set(FASTPHASE_FFTW_BUNDLED OFF)

if(FASTPHASE_PYTHON AND NOT FASTPHASE_FFTW_ROOT AND CMAKE_SYSTEM_NAME STREQUAL "Linux")
  execute_process(
    COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/private_fftw.py"
            "${PROJECT_BINARY_DIR}/fftw"
    OUTPUT_VARIABLE FASTPHASE_FFTW_LIBRARIES
    ERROR_VARIABLE reason
    RESULT_VARIABLE failed)
  if(failed)
    message(STATUS "No FFTW from pyFFTW, so looking for the system's: ${reason}")
  else()
    list(POP_FRONT FASTPHASE_FFTW_LIBRARIES FASTPHASE_FFTW_PREFIX)
    set(FASTPHASE_FFTW_BUNDLED ON)
    return()
  endif()
endif()

set(FASTPHASE_FFTW_LIBRARIES "")
foreach(name fftw3 fftw3f)
  if(FASTPHASE_FFTW_ROOT)
    find_library(FASTPHASE_${name} NAMES lib${name}.a ${name} PATHS "${FASTPHASE_FFTW_ROOT}"
                 PATH_SUFFIXES lib lib64 "lib/${CMAKE_LIBRARY_ARCHITECTURE}" NO_DEFAULT_PATH)
  else()
    find_library(FASTPHASE_${name} NAMES ${name})
  endif()
  if(NOT FASTPHASE_${name})
    message(FATAL_ERROR "lib${name} was not found. Install FFTW in single and double precision "
                        "(libfftw3-dev, fftw-devel, brew's fftw), or set FASTPHASE_FFTW_ROOT.")
  endif()
  list(APPEND FASTPHASE_FFTW_LIBRARIES "${FASTPHASE_${name}}")
endforeach()
