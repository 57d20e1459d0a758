// Reconstructs a stream of frames:  stream ROWS COLUMNS < frames > objects
//
// A frame is 2 ROWS x 2 COLUMNS raw doubles, and an object ROWS x COLUMNS complex ones.
#include <algorithm>
#include <fastphase/fastphase.hpp>
#include <iostream>

namespace {

template <class T>
std::streamsize bytes_in(const std::vector<T>& values) {
  return static_cast<std::streamsize>(values.size() * sizeof(T));
}

}  // namespace

int main(int count, char** arguments) try {
  if (count != 3) throw std::invalid_argument("usage: stream ROWS COLUMNS < frames > objects");
  const std::int64_t rows = std::stoi(arguments[1]);
  const std::int64_t columns = std::stoi(arguments[2]);
  fastphase::Plan plan({2 * rows, 2 * columns}, {{rows, columns}});
  std::vector<double> y(4 * rows * columns);
  std::vector<std::complex<double>> x(rows * columns);

  while (std::cin.read(reinterpret_cast<char*>(y.data()), bytes_in(y))) {
    try {
      const fastphase::Result result = plan.retrieve(y.data(), x.data());
      std::cerr << fastphase::name(result.status) << ": " << result.message << '\n';
    } catch (const std::invalid_argument& error) {
      // One bad frame does not end the stream.
      std::cerr << "refused: " << error.what() << '\n';
      std::fill(x.begin(), x.end(), 0);
    }
    std::cout.write(reinterpret_cast<const char*>(x.data()), bytes_in(x));
  }
  if (std::cin.gcount() != 0) throw std::runtime_error("the last frame is incomplete");
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
