#include "cpu/pipeline.hpp"

#include <algorithm>
#include <cstring>

#include "cpu/tile.hpp"

namespace fastphase::cpu {
namespace {

constexpr Index kCacheLine = 64;
constexpr Index kTileBytes = Index{256} << 10U;
constexpr Index kWidestTile = 16;
constexpr Index kElementsPerRowTask = 4096;

// An odd number of cache lines, so that a walk down a column spreads over all cache sets.
template <class Real>
Index padded(Index length) {
  constexpr Index kPerLine = kCacheLine / sizeof(Complex<Real>);
  return (ceil_div(length, kPerLine) | 1) * kPerLine;
}

/// A window along one axis. Its first `origin` elements wrap round to the end of the line.
struct Span {
  Index size;
  Index origin;
  Index length;

  Span(const Window& window, const Dims& grid, int axis)
      : size(window.size[axis]), origin(window.origin[axis]), length(grid[axis]) {}

  /// Calls move(first element, first place on the line, count) for each of the two pieces.
  template <class F>
  void for_each_piece(const F& move) const {
    move(0, length - origin, origin);
    move(origin, 0, size - origin);
  }

  template <class Real>
  void clear_padding(Complex<Real>* line) const {
    std::memset(line + size - origin, 0, (length - size) * sizeof(Complex<Real>));
  }
};

template <class To, class From>
void convert(const Complex<From>* in, Index count, Complex<To>* out) {
  vectorized([&] { vector_loop(0, count, [=](Index i) { store(out[i], cast<To>(in[i])); }); });
}

template <class Real>
void read_row(const Placed<const void*>& source, Index row, const Span& span, Complex<Real>* line) {
  span.for_each_piece([&](Index first, Index place, Index count) {
    const Index start = (row * span.size) + first;
    if (source.is_float) {
      convert(static_cast<const Complex<float>*>(source.data) + start, count, line + place);
    } else {
      convert(static_cast<const Complex<double>*>(source.data) + start, count, line + place);
    }
  });
}

template <class Real>
void write_row(const Complex<Real>* line, const Span& span, const Placed<void*>& sink, Index row) {
  span.for_each_piece([&](Index first, Index place, Index count) {
    const Index start = (row * span.size) + first;
    if (sink.is_float) {
      convert(line + place, count, static_cast<Complex<float>*>(sink.data) + start);
    } else {
      convert(line + place, count, static_cast<Complex<double>*>(sink.data) + start);
    }
  });
}

template <class Real>
struct Columns {
  Complex<Real>* array;
  Index stride;
  Complex<Real>* tile;
  Index pitch;
  Index width;

  [[nodiscard]] Complex<Real>* line(Index column) const { return tile + (column * pitch); }

  template <bool ToTile>
  void move(const Span& span) const {
    span.for_each_piece([&](Index first, Index place, Index count) {
      vectorized([&] {
        move_columns<ToTile>(array + (first * stride), stride, tile + place, pitch, count, width);
      });
    });
  }
};

}  // namespace

template <class Real>
Pipeline<Real>::Pipeline(Device& device, const Dims& grid)
    : device_(&device), grid_(grid), strides_(filled(grid.rank, 1)) {
  for (int axis = grid.rank - 1; axis > 0; --axis) {
    strides_[axis - 1] = padded<Real>(strides_[axis] * grid[axis]);
  }
  Index longest = 1;
  for (int axis = 0; axis < grid.rank; ++axis) {
    ffts_.emplace_back(grid[axis]);
    longest = std::max(longest, grid[axis]);
  }
  line_pitch_ = padded<Real>(longest);
  if (grid.rank > 1) {
    constexpr Index kElement = sizeof(Complex<Real>);
    tile_width_ = kWidestTile;
    while (tile_width_ * kElement > kCacheLine && tile_width_ * grid[0] * kElement > kTileBytes) {
      tile_width_ /= 2;
    }
  }
}

template <class Real>
Index Pipeline<Real>::tasks() const {
  return grid_.rank == 1 ? 1 : grid_.count(1, grid_.rank - 1) * column_blocks();
}

template <class Real>
void Pipeline<Real>::reserve(Index planes) {
  constexpr Index kElement = sizeof(Complex<Real>);
  const Index lines = 2 + std::min(tile_width_, grid_.last());
  const int workers = grid_.rank == 1 ? 1 : device_->pool().threads();
  for (int worker = 0; worker < workers; ++worker) {
    device_->scratch(worker).reserve(lines * line_pitch_ * kElement);
  }
  if (grid_.rank == 1) return;
  // Sized for double from the first, so that a change of precision does not allocate again.
  const Index bytes = std::max(planes * kElement, std::min(planes, ceil_div(grid_[0], 2)) * 16);
  rows_ = static_cast<Complex<Real>*>(device_->transform_rows().reserve(bytes * strides_[0]));
}

template <class Real>
typename Pipeline<Real>::Scratch Pipeline<Real>::scratch(int worker) const {
  auto* start = static_cast<Complex<Real>*>(device_->scratch(worker).get());
  return {start, start + line_pitch_, start + (2 * line_pitch_)};
}

// Where the flat index over axes [first, end) of `shape` lies in the row buffer.
template <class Real>
Index Pipeline<Real>::offset_of(Index flat, const Dims& shape, int first, int end) const {
  Index offset = 0;
  for (int axis = end - 1; axis >= first; --axis) {
    offset += (flat % shape[axis]) * strides_[axis];
    flat /= shape[axis];
  }
  return offset;
}

template <class Real>
void Pipeline<Real>::run(const Source& source, LineOperator operate, const Sink& sink) {
  reserve(std::max(source.window.size[0], sink.window.size[0]));
  if (grid_.rank == 1) return run_single_line(source, operate, sink);
  if (source.data != nullptr) {
    rows_forward(source);
    for (int axis = grid_.rank - 2; axis > 0; --axis) middle_axis(axis, source.window, kForward);
  }
  first_axis(source, operate, sink);
  if (sink.data != nullptr) {
    for (int axis = 1; axis < grid_.rank - 1; ++axis) middle_axis(axis, sink.window, kBackward);
    rows_backward(sink);
  }
}

template <class Real>
void Pipeline<Real>::run_single_line(const Source& source, LineOperator operate, const Sink& sink) {
  const auto [line, spare, tile] = scratch(0);
  if (source.data != nullptr) {
    const Span span(source.window, grid_, 0);
    span.clear_padding(tile);
    read_row(source, 0, span, tile);
    ffts_[0].forward(tile, line, spare);
  }
  operate(0, 0, line);
  if (sink.data != nullptr) {
    ffts_[0].backward(line, tile, spare);
    write_row(tile, Span(sink.window, grid_, 0), sink, 0);
  }
}

template <class Real>
template <class F>
void Pipeline<Real>::for_each_row(const Window& window, const F& visit) {
  const Index rows = window.size.rows();
  const Index rows_per_task = std::max(Index{4}, kElementsPerRowTask / grid_.last());
  device_->pool().run(ceil_div(rows, rows_per_task), [&](Index task, int worker) {
    const Index first = task * rows_per_task;
    for (Index row = first; row < std::min(first + rows_per_task, rows); ++row) {
      visit(row, row == first, rows_ + offset_of(row, window.size, 0, grid_.rank - 1),
            scratch(worker));
    }
  });
}

template <class Real>
void Pipeline<Real>::rows_forward(const Source& source) {
  const Span span(source.window, grid_, grid_.rank - 1);
  for_each_row(source.window, [&](Index row, bool first, Complex<Real>* out, const Scratch& work) {
    if (first) span.clear_padding(work.line);
    read_row(source, row, span, work.line);
    ffts_.back().forward(work.line, out, work.spare);
  });
}

template <class Real>
void Pipeline<Real>::rows_backward(const Sink& sink) {
  const Span span(sink.window, grid_, grid_.rank - 1);
  for_each_row(sink.window, [&](Index row, bool /*first*/, Complex<Real>* in, const Scratch& work) {
    ffts_.back().backward(in, work.line, work.spare);
    write_row(work.line, span, sink, row);
  });
}

template <class Real>
void Pipeline<Real>::middle_axis(int axis, const Window& window, int sign) {
  // Earlier axes still have the window's length; later ones have the grid's.
  const Index inner = grid_.count(axis + 1, grid_.rank - 1);
  const Span cropped(window, grid_, axis);
  const Span whole(at_corner(grid_), grid_, axis);
  device_->pool().run(window.size.count(0, axis) * inner, [&](Index task, int worker) {
    const Scratch work = scratch(worker);
    Complex<Real>* plane = rows_ + offset_of(task / inner, window.size, 0, axis) +
                           offset_of(task % inner, grid_, axis + 1, grid_.rank - 1);
    for (Index first = 0; first < grid_.last(); first += tile_width_) {
      const Columns<Real> columns{plane + first, strides_[axis], work.tile, line_pitch_,
                                  std::min(tile_width_, grid_.last() - first)};
      columns.template move<true>(sign == kForward ? cropped : whole);
      for (Index column = 0; column < columns.width; ++column) {
        if (sign == kForward) {
          cropped.clear_padding(columns.line(column));
          ffts_[axis].forward(columns.line(column), work.line, work.spare);
        } else {
          ffts_[axis].backward(columns.line(column), work.line, work.spare);
        }
        std::copy_n(work.line, whole.length, columns.line(column));
      }
      columns.template move<false>(sign == kForward ? whole : cropped);
    }
  });
}

template <class Real>
void Pipeline<Real>::first_axis(const Source& source, LineOperator operate, const Sink& sink) {
  const Span in(source.window, grid_, 0);
  const Span out(sink.window, grid_, 0);
  device_->pool().run(tasks(), [&](Index task, int worker) {
    const Scratch work = scratch(worker);
    const Index middle = task / column_blocks();
    const Index first = (task % column_blocks()) * tile_width_;
    const Columns<Real> columns{rows_ + offset_of(middle, grid_, 1, grid_.rank - 1) + first,
                                strides_[0], work.tile, line_pitch_,
                                std::min(tile_width_, grid_.last() - first)};
    if (source.data != nullptr) columns.template move<true>(in);
    for (Index column = 0; column < columns.width; ++column) {
      if (source.data != nullptr) {
        in.clear_padding(columns.line(column));
        ffts_[0].forward(columns.line(column), work.line, work.spare);
      }
      operate(task, (middle * grid_.last()) + first + column, work.line);
      if (sink.data != nullptr) ffts_[0].backward(work.line, columns.line(column), work.spare);
    }
    if (sink.data != nullptr) columns.template move<false>(out);
  });
}

template class Pipeline<float>;
template class Pipeline<double>;

}  // namespace fastphase::cpu
