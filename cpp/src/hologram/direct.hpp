// The direct estimate, in one fused transform, and the passes on either side of it.
//
// Both estimates work on a "wave". Off axis that is S, with frame = flat + 2 Re S + |S|^2 / a^2 for
// a reference a. With the sample's own beam as the reference it is the field itself.
#pragma once

#include "hologram/grid.hpp"

namespace fastphase::hologram {

/// How the sample's own intensity shows in an off-axis frame.
struct SelfInterference {
  double gain = 0;  ///< 1 / a^2; or 0 if the frame does not show it.
  double leak = 0;  ///< The root mean square of what it adds to the wave.
};

struct WaveFigures {
  double contrast = 0;  ///< The root mean square of the wave about the carrier's plane wave.
  double residual = 0;
};

class Direct {
 public:
  Direct(cpu::Device& device, Grid<float>& grid, const Sideband& sideband, bool self_referenced);

  /// The sideband filter off axis, and otherwise the Schwarz transform. Returns the mean of
  /// |wave|^2.
  double estimate(const Exposure& frame, Value* wave);
  /// `spectrum` is the frame's windowed one.
  SelfInterference self_interference(const std::vector<Value>& spectrum, const Value* wave);
  /// Turns the wave into the field in place: without the carrier, and times `scale` and any
  /// `factors`. The residual is that of a frame of flat + 2 Re S + gain |S|^2.
  WaveFigures finish(const Exposure& frame, Value* wave, double gain, double scale,
                     const Value* factors);

 private:
  /// Calls visit(pixel, the carrier's conjugate there).
  template <class F>
  void for_each_pixel(const F& visit);

  cpu::Device* device_;
  Grid<float>* grid_;
  Sideband sideband_;
  bool self_referenced_;
  std::vector<float> weights_;  ///< Of the spectrum's elements.
  std::vector<Value> down_;     ///< The carrier's conjugate, along each axis.
  std::vector<Value> across_;
};

}  // namespace fastphase::hologram
