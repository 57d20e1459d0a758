// Whole arrays on the host, walked by tables for each axis, which spares a division an element.
#pragma once

#include <functional>
#include <vector>

#include "core/dims.hpp"

namespace fastphase {

/// For each axis, the slowest first, a value at each index.
template <class T>
using AxisTables = std::vector<std::vector<T>>;

/// value(axis, index) at every index of a shape.
template <class F>
auto tabulate(const Dims& shape, const F& value) {
  AxisTables<decltype(value(0, Index{0}))> tables(shape.rank);
  for (int axis = 0; axis < shape.rank; ++axis) {
    for (Index i = 0; i < shape[axis]; ++i) tables[axis].push_back(value(axis, i));
  }
  return tables;
}

/// Calls visit(flat index, the axes' values there combined) for each element, in order.
template <class T, class Combine, class F>
void for_each_combined(const AxisTables<T>& tables, const Combine& combine, const F& visit) {
  std::vector<T> rows = tables.front();
  for (std::size_t axis = 1; axis + 1 < tables.size(); ++axis) {
    std::vector<T> longer;
    longer.reserve(rows.size() * tables[axis].size());
    for (const T row : rows) {
      for (const T value : tables[axis]) longer.push_back(combine(row, value));
    }
    rows = std::move(longer);
  }
  Index flat = 0;
  for (const T row : rows) {
    if (tables.size() == 1) {
      visit(flat++, row);
      continue;
    }
    for (const T value : tables.back()) visit(flat++, combine(row, value));
  }
}

/// An offset that stands for no element, whatever is added to it.
constexpr Index kNowhere = -(Index{1} << 50U);

/// The array whose elements come from the sums of these offsets.
template <class T>
std::vector<T> gathered(const std::vector<T>& values, const AxisTables<Index>& offsets, T fill) {
  std::size_t count = 1;
  for (const auto& table : offsets) count *= table.size();
  std::vector<T> out(count);
  for_each_combined(offsets, std::plus<>(),
                    [&](Index to, Index from) { out[to] = from < 0 ? fill : values[from]; });
  return out;
}

/// An array of shape `to`, whose index i along an axis comes from source(axis, i) of one of shape
/// `from`, or is `fill` if that lies outside.
template <class T, class F>
std::vector<T> remapped(const std::vector<T>& values, const Dims& from, const Dims& to, T fill,
                        const F& source) {
  const auto offset = [&](int axis, Index i) {
    const Index at = source(axis, i);
    return at >= 0 && at < from[axis] ? at * from.count(axis + 1, from.rank) : kNowhere;
  };
  return gathered(values, tabulate(to, offset), fill);
}

/// The part of a periodic array that lies about `center`, which becomes its index 0.
inline std::vector<double> cut_about(const std::vector<double>& values, const Dims& shape,
                                     const Dims& center, const Dims& size) {
  return remapped(values, shape, size, 0.0, [&](int axis, Index i) {
    return wrap(center[axis] + (2 * i < size[axis] ? i : i - size[axis]), shape[axis]);
  });
}

/// A Gaussian blur. Each line runs on into the next, which is as good as wrapping round.
std::vector<float> blurred(const Dims& shape, std::vector<float> values, double width);

/// From an even sample of some hundreds of the values for which keep(index) holds; 0 for none.
float quantile(const std::vector<float>& values, double share,
               const std::function<bool(Index)>& keep = nullptr);

}  // namespace fastphase
