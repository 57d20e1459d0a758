#include <iostream>

#include "testing.hpp"

int main(int count, char** arguments) try {
  if (count != 2) throw std::invalid_argument("usage: fastphase_tests NAME");
  testing::all_tests().at(arguments[1])();
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
