cmake_minimum_required(VERSION 3.21)
project(fastphase_embedding LANGUAGES C CXX)

# Either an installed fastphase, or its source tree.
if(FASTPHASE_SOURCE)
  add_subdirectory("${FASTPHASE_SOURCE}" fastphase)
else()
  find_package(fastphase REQUIRED)
endif()

add_executable(stream stream.cpp)
target_link_libraries(stream PRIVATE fastphase::fastphase)

add_executable(from_c from_c.c)
target_link_libraries(from_c PRIVATE fastphase::fastphase)
