// Fits the solver's forward model to a hologram. The object is the field's spectrum: one element
// for the reference and a disc for the pupil. The frame is not periodic, so it lies in a larger
// grid whose rim is unmeasured.
#pragma once

#include "backend.hpp"
#include "fastphase/hologram.hpp"
#include "hologram/grid.hpp"

namespace fastphase::hologram {

struct Refinement {
  double gain = 0;      ///< 1 / a^2, in units of the frame's mean.
  double misfit = 0;    ///< The root mean square of the residual, likewise.
  double residual = 1;  ///< Relative to the frame.
  Index products = 0;
};

class Refiner {
 public:
  Refiner(cpu::Device& device, const Dims& shape, const Sideband& sideband, const Options& options);

  /// Improves the wave, with its fringes, in place. `gain` is a first guess. The frame is divided
  /// by `envelope`, unless that is empty.
  Refinement refine(const Exposure& frame, Value* wave, double gain,
                    const std::vector<float>& envelope);

 private:
  Observation load(const Exposure& frame, const std::vector<float>& envelope);
  /// The wave is `unit` times the object's transform, without the reference if that is apart.
  Estimate start_from(const Observation& y, Value* wave, double unit, double reference);
  Linearization descend(const Observation& y, const Estimate& start, Index& products);
  /// Calls visit(element of the box, element of the spectrum) for the pupil and the reference.
  template <class F>
  auto on_support(const F& visit) const;

  cpu::Device* device_;
  Dims shape_;
  bool self_referenced_;
  std::function<void()> poll_;
  Grid<float> grid_;
  Window box_;
  Problem problem_;
  std::unique_ptr<Backend> backend_;
  std::vector<float> padded_;
  std::vector<Index> box_rows_;  ///< For each position of a spectrum, its place in the box, or -1.
  std::vector<Index> box_columns_;
};

}  // namespace fastphase::hologram
