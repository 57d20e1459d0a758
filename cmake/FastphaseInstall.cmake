# Headers, the library and a package config, for find_package(fastphase).
include(CMakePackageConfigHelpers)

set(package_folder "${CMAKE_INSTALL_LIBDIR}/cmake/fastphase")
list(JOIN FASTPHASE_FFTW_LIBRARIES "\" \"" FASTPHASE_FFTW_QUOTED)
set(FASTPHASE_FFTW_QUOTED "\"${FASTPHASE_FFTW_QUOTED}\"")
configure_package_config_file(cmake/fastphaseConfig.cmake.in fastphaseConfig.cmake
  INSTALL_DESTINATION "${package_folder}")
write_basic_package_version_file(fastphaseConfigVersion.cmake COMPATIBILITY AnyNewerVersion)

install(TARGETS fastphase EXPORT fastphaseTargets)
install(EXPORT fastphaseTargets NAMESPACE fastphase:: DESTINATION "${package_folder}")
install(DIRECTORY cpp/include/fastphase TYPE INCLUDE)
install(FILES "${PROJECT_BINARY_DIR}/fastphaseConfig.cmake"
              "${PROJECT_BINARY_DIR}/fastphaseConfigVersion.cmake" DESTINATION "${package_folder}")
install(FILES LICENSE licenses/FFTW.txt licenses/GPL-2.0.txt DESTINATION "${CMAKE_INSTALL_DOCDIR}")
