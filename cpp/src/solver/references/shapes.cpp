#include "solver/references/shapes.hpp"

#include <algorithm>

namespace fastphase {

std::vector<Part> connected_parts(const Dims& box, const Flags& set) {
  std::vector<Part> parts;
  Flags left = set;
  for (Index seed = 0; seed < box.count(); ++seed) {
    if (left[seed] == 0) continue;
    left[seed] = 0;
    Part part{{seed}, box.unflatten(seed), box.unflatten(seed)};
    for (std::size_t next = 0; next < part.elements.size(); ++next) {
      const Index element = part.elements[next];
      const Dims at = box.unflatten(element);
      Index stride = 1;
      for (int axis = box.rank - 1; axis >= 0; stride *= box[axis--]) {
        part.first[axis] = std::min(part.first[axis], at[axis]);
        part.last[axis] = std::max(part.last[axis], at[axis]);
        for (const Index step : {-1, 1}) {
          const Index other = element + (step * stride);
          if (at[axis] + step < 0 || at[axis] + step >= box[axis] || left[other] == 0) continue;
          left[other] = 0;
          part.elements.push_back(other);
        }
      }
    }
    parts.push_back(std::move(part));
  }
  std::stable_sort(parts.begin(), parts.end(),
                   [](const Part& a, const Part& b) { return a.size() > b.size(); });
  return parts;
}

std::vector<double> box_blur(const Dims& box, std::vector<double> values, Index reach) {
  std::vector<double> blurred(values.size());
  for (int axis = 0; axis < box.rank; ++axis) {
    const Index stride = box.count(axis + 1, box.rank);
    for (Index i = 0; i < box.count(); ++i) {
      const Index at = (i / stride) % box[axis];
      double sum = 0;
      for (Index step = -std::min(reach, at); step <= std::min(reach, box[axis] - 1 - at); ++step) {
        sum += values[i + (step * stride)];
      }
      blurred[i] = sum / static_cast<double>((2 * reach) + 1);
    }
    std::swap(values, blurred);
  }
  return values;
}

Flags without_holes(const Dims& box, const Flags& set) {
  Flags others(set.size());
  std::transform(set.begin(), set.end(), others.begin(),
                 [](std::uint8_t flag) { return flag == 0; });
  Flags whole = set;
  for (const Part& part : connected_parts(box, others)) {
    bool enclosed = true;
    for (int axis = 0; axis < box.rank; ++axis) {
      const bool open = part.first[axis] == 0 || part.last[axis] == box[axis] - 1;
      enclosed = enclosed && !(open && box[axis] > 1);
    }
    if (!enclosed) continue;
    for (const Index element : part.elements) whole[element] = 1;
  }
  return whole;
}

}  // namespace fastphase
