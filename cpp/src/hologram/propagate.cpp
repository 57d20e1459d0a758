// Free-space propagation of a field, by the angular spectrum or the Fresnel transform.
#include "core/machine.hpp"
#include "core/problem.hpp"
#include "fastphase/hologram.hpp"
#include "hologram/grid.hpp"

namespace fastphase::hologram {
namespace {

using Wide = Complex<double>;

std::array<double, 2> sides_of(const Optics& optics) {
  return {optics.pixel_size, optics.pixel_width != 0 ? optics.pixel_width : optics.pixel_size};
}

void check(const Shape& shape, const Optics& optics) {
  if (shape.size() != 2 || std::min(shape[0], shape[1]) < 2) {
    throw std::invalid_argument("field has shape " + to_text(shape) + "; it needs two axes");
  }
  for (const auto& [name, length] :
       {std::pair("wavelength", optics.wavelength), std::pair("pixel_size", optics.pixel_size),
        std::pair("pixel_size", sides_of(optics)[1])}) {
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
  constexpr double kBytesAnElement = 64;
  require_memory(kBytesAnElement * static_cast<double>(shape[0]) * static_cast<double>(shape[1]),
                 memory_limit(), "a field of shape " + to_text(shape));
}

Wide turned(double cycles) {
  return math::phasor(2 * math::kPi * (cycles - std::nearbyint(cycles)));
}

/// How far light at the highest frequency moves sideways, in pixels, but no more than the frame.
Index margin_for(Index length, double side, const Optics& optics) {
  const double sine = optics.wavelength / (2 * side);
  const double cosine2 = 1 - (2 * sine * sine);
  if (cosine2 <= 0) return length;
  // The pixel that it lands on is spread by diffraction.
  constexpr double kSpread = 8;
  const double moved = (std::fabs(optics.distance) * sine / (side * std::sqrt(cosine2))) + kSpread;
  return static_cast<Index>(std::min(std::ceil(moved), static_cast<double>(length)));
}

Wide mean_on_border(const Dims& shape, const Wide* field) {
  Wide sum{0, 0};
  for (Index i = 0; i < shape[1]; ++i) sum = sum + field[i] + field[shape.count() - 1 - i];
  for (Index i = 0; i < shape.count(); i += shape[1])
    sum = sum + field[i] + field[i + shape[1] - 1];
  return (0.5 / static_cast<double>(shape[0] + shape[1])) * sum;
}

// The border's mean goes on as a plane wave, so that a flat ground stays flat. The rest moves into
// a margin, and what would cross that is dropped, as it leaves the frame anyway (Matsushima and
// Shimobaba).
void by_angular_spectrum(cpu::Device& device, const Dims& shape, Wide* field,
                         const Optics& optics) {
  const std::array sides = sides_of(optics);
  Dims padded = shape;
  for (int axis = 0; axis < 2; ++axis)
    padded[axis] = smooth_length(shape[axis] + margin_for(shape[axis], sides.at(axis), optics));
  Grid<double> grid(device, padded);
  const Index count = shape.count();
  const Wide mean = mean_on_border(shape, field);
  device.for_each(count, [=](Index i) { store(field[i], field[i] - mean); });

  std::array<std::vector<double>, 2> sines2;
  std::array<double, 2> steepest2{};
  for (int axis = 0; axis < 2; ++axis) {
    const double unit = optics.wavelength / (sides.at(axis) * static_cast<double>(padded[axis]));
    for (const Index cycles : axis == 0 ? grid.rows : grid.columns)
      sines2.at(axis).push_back(std::pow(unit * static_cast<double>(cycles), 2));
    const double room = static_cast<double>(padded[axis] - shape[axis]) * sides.at(axis);
    steepest2.at(axis) = std::pow(room / optics.distance, 2);
  }
  const auto advance = [down = sines2[0].data(), across = sines2[1].data(), steepest2,
                        waves = optics.distance / optics.wavelength,
                        scale = 1 / static_cast<double>(padded.count())](Bin bin, Wide& value) {
    const double sine2 = down[bin.position] + across[bin.line];
    const double cosine2 = 1 - sine2;
    // cos - 1, without cancellation. Evanescent waves are dropped.
    const double lag = -sine2 / (1 + std::sqrt(larger(cosine2, 0.0)));
    const bool stays =
        down[bin.position] < steepest2[0] * cosine2 && across[bin.line] < steepest2[1] * cosine2;
    store(value, (stays ? scale : 0) * (value * turned(lag * waves)));
  };
  grid.transform.apply(field, at_corner(shape), advance, field, at_corner(shape));
  device.for_each(count, [=](Index i) { store(field[i], field[i] + mean); });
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
                                 static_cast<double>(at[1]) * sides_of(optics)[1]);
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
  const std::array sides = sides_of(optics);
  const double spread = optics.wavelength * std::fabs(optics.distance);
  const std::array pixels{spread / (sides[0] * static_cast<double>(shape[0])),
                          spread / (sides[1] * static_cast<double>(shape[1]))};
  // Light at the highest frequency stays within the frame for as long as Fresnel's pixels are
  // smaller.
  const bool near = pixels[0] <= sides[0] || pixels[1] <= sides[1];
  if (optics.method == Propagator::Fresnel || (optics.method == Propagator::Auto && !near)) {
    Grid<double> grid(device, plane(shape[0], shape[1]));
    by_fresnel_transform(grid, reinterpret_cast<Wide*>(field), optics, pixels);
    return pixels;
  }
  by_angular_spectrum(device, plane(shape[0], shape[1]), reinterpret_cast<Wide*>(field), optics);
  return sides;
}

}  // namespace fastphase::hologram
