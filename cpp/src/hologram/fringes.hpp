// The phase of the fringes at each pixel: a plane wave, times a chirp about the frame's middle.
#pragma once

#include "hologram/grid.hpp"

namespace fastphase::hologram {

class Fringes {
 public:
  Fringes(const Grid<float>& grid, Place carrier, const Slopes& curvature)
      : grid_(&grid),
        down_(along(grid.shape[0], carrier.real(), curvature[0])),
        across_(along(grid.shape[1], carrier.imag(), curvature[2])),
        cross_(2 * math::kPi * curvature[1]),
        curved_(curvature != Slopes{}) {}

  /// open_row(row) returns terms(column, plane wave, chirp), of which K are summed.
  template <int K, class F>
  Sums<K> sum_rows(const F& open_row) const {
    const Value* planes = across_.planes.data();
    if (!curved_) {
      return grid_->device->sum_rows<K>(grid_->shape, [&](Index row) {
        return [terms = open_row(row), planes, down = down_.planes[row]](Index i) {
          return terms(i, down * planes[i], Value{1, 0});
        };
      });
    }
    return grid_->device->sum_rows<K>(grid_->shape, [&](Index row) {
      return [terms = open_row(row), planes, down = down_.planes[row], bend = down_.chirps[row],
              chirps = across_.chirps.data(), places = across_.places.data(),
              slope = static_cast<float>(cross_ * down_.places[row])](Index i) {
        return terms(i, down * planes[i], bend * chirps[i] * math::phasor(slope * places[i]));
      };
    });
  }

  /// Calls visit(pixel, the fringes' phasor there).
  template <class F>
  void for_each_pixel(const F& visit) const {
    sum_rows<0>([&](Index row) {
      return [visit, first = row * grid_->shape[1]](Index i, Value wave, Value chirp) {
        visit(first + i, wave * chirp);
      };
    });
  }

 private:
  struct Axis {
    std::vector<Value> planes;
    std::vector<Value> chirps;
    std::vector<float> places;
  };

  static Axis along(Index length, double frequency, double slope) {
    const auto turned = [](double cycles) {
      return cast<float>(math::phasor(2 * math::kPi * (cycles - std::nearbyint(cycles))));
    };
    Axis axis;
    for (Index i = 0; i < length; ++i) {
      const double place = static_cast<double>(i) - (0.5 * static_cast<double>(length - 1));
      axis.planes.push_back(turned(frequency * static_cast<double>(i)));
      axis.chirps.push_back(turned(0.5 * slope * place * place));
      axis.places.push_back(static_cast<float>(place));
    }
    return axis;
  }

  const Grid<float>* grid_;
  Axis down_;
  Axis across_;
  double cross_;
  bool curved_;
};

}  // namespace fastphase::hologram
