// What comes to the host of a raster: sums, extremes, profiles and single elements.
#pragma once

#include <limits>
#include <unordered_map>

#include "rasters/raster.hpp"

namespace fastphase {

constexpr float kEndless = std::numeric_limits<float>::infinity();

struct Tally {
  double count = 0;
  double sum = 0;
  double squares = 0;
};

/// Of the values from `low` to `high`, both included.
Tally tally(Worker& worker, const Picture& picture, float low = -kEndless, float high = kEndless);

/// Where those are.
std::vector<Index> where(Worker& worker, const Picture& picture, float low, float high = kEndless);

struct Extreme {
  float value;  ///< Infinite if there is none.
  Index index;
};

Extreme largest(Worker& worker, const Picture& picture, float below = kEndless);
Extreme least(Worker& worker, const Picture& picture, float above = -kEndless);

/// From an even sample of at least so many values, which lie `within` a set if one is given.
float quantile(Worker& worker, const Picture& picture, double share, const Set& within = {},
               std::size_t enough = 500);

double count_of(Worker& worker, const Set& set);
double energy_of(Worker& worker, const Wave& wave, const Set& within = {});

/// Whether a set has an element in each plane across an axis.
std::vector<std::uint8_t> used_planes(Worker& worker, const Set& set, int axis);

struct Stretch {
  Index first = 0;
  Index end = 0;
};

/// From the first of those planes to the last.
Stretch used_stretch(Worker& worker, const Set& set, int axis);

/// Of each plane across an axis.
std::vector<Tally> profile(Worker& worker, const Picture& picture, int axis);

struct Median {
  float value;
  float samples;
};

/// Of an even sample of each plane across an axis.
std::vector<Median> plane_medians(Worker& worker, const Picture& picture, int axis);

/// The sums over shells of this width, from the squared frequency along each axis.
std::vector<double> shell_sums(Worker& worker, const Picture& picture,
                               const AxisTables<float>& squares, double width, Index shells);

/// Reads single elements of a picture. From a GPU, only their surroundings are fetched.
class Pixels {
 public:
  Pixels(Worker& worker, Picture picture);

  float operator[](Index i) const { return direct_ != nullptr ? direct_[i] : paged(i); }

 private:
  float paged(Index i) const;

  Worker* worker_;
  Picture picture_;
  const float* direct_;
  mutable std::unordered_map<Index, std::vector<float>> pages_;
};

}  // namespace fastphase
