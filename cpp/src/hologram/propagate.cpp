// Free-space propagation of a field, by the angular spectrum or the Fresnel transform.
#include "core/machine.hpp"
#include "core/problem.hpp"
#include "fastphase/hologram.hpp"
#include "hologram/grid.hpp"

namespace fastphase::hologram {
namespace {

using Wide = Complex<double>;

void check(const Shape& shape, const Optics& optics) {
  if (shape.size() != 2 || std::min(shape[0], shape[1]) < 2) {
    throw std::invalid_argument("field has shape " + to_text(shape) + "; it needs two axes");
  }
  for (const auto& [name, length] :
       {std::pair("wavelength", optics.wavelength), std::pair("pixel_size", optics.pixel_size)}) {
    if (!(length > 0 && std::isfinite(length))) {
      throw std::invalid_argument(std::string(name) + " is " + to_text(length) +
                                  "; it must be positive");
    }
  }
  if (!std::isfinite(optics.distance) ||
      (optics.distance == 0 && optics.method == Propagator::Fresnel)) {
    throw std::invalid_argument("distance is " + to_text(optics.distance) +
                                "; it must be finite, and not 0 for the Fresnel transform");
  }
  constexpr double kBytesAnElement = 48;
  require_memory(kBytesAnElement * static_cast<double>(shape[0]) * static_cast<double>(shape[1]),
                 memory_limit(), "a field of shape " + to_text(shape));
}

Wide turned(double cycles) {
  return math::phasor(2 * math::kPi * (cycles - std::nearbyint(cycles)));
}

void by_angular_spectrum(Grid<double>& grid, Wide* field, const Optics& optics) {
  const double scale = 1 / static_cast<double>(grid.shape.count());
  const auto advance = [&](Bin bin, Wide& value) {
    const double sine2 =
        std::norm(grid.place_of(bin.index) * optics.wavelength / optics.pixel_size);
    // cos - 1, without cancellation. Evanescent waves are dropped.
    const double lag = -sine2 / (1 + std::sqrt(larger(1 - sine2, 0.0)));
    store(value,
          (sine2 < 1 ? scale : 0) * (value * turned(lag * optics.distance / optics.wavelength)));
  };
  grid.transform.apply(field, grid.whole(), advance, field, grid.whole());
}

/// Both grids have the axis at element n / 2, and the sum of |field|^2 is kept.
void by_fresnel_transform(Grid<double>& grid, Wide* field, const Optics& optics,
                          const std::array<double, 2>& pixels) {
  const Dims& shape = grid.shape;
  const Dims middle = plane(shape[0] / 2, shape[1] / 2);
  const auto chirp = [&](double down, double across) {
    return turned(((down * down) + (across * across)) / (2 * optics.wavelength * optics.distance));
  };
  std::vector<Wide> source(shape.count());
  for (Index i = 0; i < shape.count(); ++i) {
    const Dims at = shape.unflatten(i) - middle;
    source[i] = field[i] * chirp(static_cast<double>(at[0]) * optics.pixel_size,
                                 static_cast<double>(at[1]) * optics.pixel_size);
  }
  const Index way = optics.distance > 0 ? 1 : -1;
  const Wide factor{0, -static_cast<double>(way) / std::sqrt(static_cast<double>(shape.count()))};
  grid.transform.forward(source.data(), {shape, middle}, [&](Bin bin, Wide& value) {
    const Index row = wrap((way * grid.rows[bin.position]) + middle[0], shape[0]);
    const Index column = wrap((way * grid.columns[bin.line]) + middle[1], shape[1]);
    store(field[(row * shape[1]) + column],
          factor * value *
              chirp(static_cast<double>(row - middle[0]) * pixels[0],
                    static_cast<double>(column - middle[1]) * pixels[1]));
  });
}

}  // namespace

std::array<double, 2> propagate(std::complex<double>* field, const Shape& shape,
                                const Optics& optics, int threads) {
  if (field == nullptr) throw std::invalid_argument("field is a null pointer");
  check(shape, optics);
  cpu::Device device(resolve_threads(threads));
  Grid<double> grid(device, plane(shape[0], shape[1]));
  const double spread = optics.wavelength * std::fabs(optics.distance) / optics.pixel_size;
  const std::array pixels{spread / static_cast<double>(shape[0]),
                          spread / static_cast<double>(shape[1])};
  // Light at the highest frequency stays within the frame for as long as Fresnel's pixels are
  // smaller.
  const bool near = std::min(pixels[0], pixels[1]) <= optics.pixel_size;
  if (optics.method == Propagator::Fresnel || (optics.method == Propagator::Auto && !near)) {
    by_fresnel_transform(grid, reinterpret_cast<Wide*>(field), optics, pixels);
    return pixels;
  }
  by_angular_spectrum(grid, reinterpret_cast<Wide*>(field), optics);
  return {optics.pixel_size, optics.pixel_size};
}

}  // namespace fastphase::hologram
