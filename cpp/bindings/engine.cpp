#include "engine.hpp"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <chrono>
#include <initializer_list>
#include <string_view>

#include "arrays.hpp"
#include "core/option_table.hpp"
#include "signals.hpp"
#include "solver/engine.hpp"

namespace py = pybind11;

namespace fastphase::bindings {
namespace {

using Handle = const py::handle&;
using Unlocked = py::gil_scoped_release;

template <class Enum>
Enum parse(const std::string& name,
           std::initializer_list<std::pair<std::string_view, Enum>> choices) {
  for (const auto& [word, value] : choices) {
    if (word == name) return value;
  }
  throw py::value_error("unknown choice '" + name + "'");
}

/// Each option's name, whether it is a whole number, its choices with their codes, and its help.
py::list describe_options() {
  py::list rows;
  for (const OptionEntry& entry : option_table()) {
    py::dict choices;
    for (const Choice& choice : entry.choices) choices[choice.name] = choice.code;
    rows.append(
        py::make_tuple(entry.name, entry.kind == OptionEntry::Kind::Whole, choices, entry.help));
  }
  return rows;
}

py::list rows_of(const std::vector<AttemptRecord>& attempts) {
  py::list rows;
  for (const AttemptRecord& attempt : attempts) {
    rows.append(py::make_tuple(attempt.method, py::tuple(py::cast(attempt.grid)), attempt.steps,
                               attempt.seconds, attempt.misfit, attempt.ending));
  }
  return rows;
}

/// An Engine that takes Python's arguments, and lets go of the GIL while it works.
class PyEngine {
 public:
  PyEngine(Problem problem, int device) : engine_(std::move(problem), device) {}

  static std::unique_ptr<PyEngine> create(const Shape& y_shape, const Shape& support_shape,
                                          Handle mask, bool single, const std::string& constraint,
                                          const std::vector<double>& center, bool background,
                                          int threads, int device, Handle reference,
                                          bool find_center, const std::string& blur,
                                          double blur_width) {
    Support support{support_shape};
    if (!mask.is_none()) {
      const auto flags = mask.cast<py::array_t<bool, py::array::c_style>>();
      support.mask.assign(flags.data(), flags.data() + flags.size());
    }
    PlanOptions options{single ? Precision::Single : Precision::Double,
                        parse<Constraint>(constraint, {{"none", Constraint::None},
                                                       {"real", Constraint::Real},
                                                       {"nonnegative", Constraint::Nonnegative}}),
                        center, background, threads};
    options.find_center = find_center;
    options.blur = parse<Blur>(blur, {{"none", Blur::None},
                                      {"pixel", Blur::Pixel},
                                      {"gaussian", Blur::Gaussian},
                                      {"fit", Blur::Fit}});
    options.blur_width = blur_width;
    if (!reference.is_none()) {
      const auto values = reference.cast<py::array_t<std::complex<double>, py::array::c_style>>();
      options.reference.assign(values.data(), values.data() + values.size());
    }
    return std::make_unique<PyEngine>(Problem(y_shape, support, options), device);
  }

  static std::unique_ptr<PyEngine> for_measuring(const Shape& y_shape, const Shape& x_shape,
                                                 int threads, int device) {
    return std::make_unique<PyEngine>(Problem::for_measuring(y_shape, x_shape, threads), device);
  }

  [[nodiscard]] const Problem& problem() const { return engine_.problem(); }

  /// `values` holds those of the table's options that are set, by name.
  void configure(const Shape& winding, const py::dict& values) {
    options_ = {};
    options_.winding = winding;
    for (const OptionEntry& entry : option_table()) {
      if (!values.contains(entry.name)) continue;
      const auto value = values[entry.name].cast<double>();
      entry.check(value);
      entry.set(options_, value);
    }
    check_options(options_, problem());
  }

  void begin(Handle y, Handle valid, Handle start, std::uintptr_t stream) {
    const Frame frame{pixels(y), flags(valid), object(start)};
    const Unlocked unlocked;
    // NOLINTNEXTLINE(performance-no-int-to-ptr): Python passes streams as integers
    engine_.begin(frame, options_, reinterpret_cast<void*>(stream), signal_poll());
  }

  bool step() {
    const Unlocked unlocked;
    return engine_.step();
  }

  [[nodiscard]] py::tuple progress() const {
    const Progress now = engine_.progress();
    return py::make_tuple(now.iteration, now.residual, now.stage, now.starts, now.agreement,
                          now.attempt);
  }

  [[nodiscard]] py::list attempts() { return rows_of(engine_.attempts()); }

  py::dict finish(Handle x) {
    const Array out = object(x);
    const Result result = [&] {
      const Unlocked unlocked;
      return engine_.finish(out);
    }();
    py::dict fields;
    for (const FigureEntry& entry : figure_table()) fields[entry.name] = entry.get(result);
    // These are more than the one number that C gets.
    fields["status"] = name(result.status);
    fields["iterations"] = result.iterations;
    fields["outliers"] = result.outliers.empty()
                             ? py::object(py::none())
                             : py::array_t<Index>(static_cast<Index>(result.outliers.size()),
                                                  result.outliers.data());
    fields["support"] = result.support.empty()
                            ? py::object(py::none())
                            : py::array_t<std::uint8_t>(static_cast<Index>(result.support.size()),
                                                        result.support.data());
    fields["prtf"] =
        result.prtf.empty()
            ? py::object(py::none())
            : py::array_t<double>(static_cast<Index>(result.prtf.size()), result.prtf.data());
    fields["center"] = py::tuple(py::cast(result.center));
    fields["attempts"] = rows_of(result.attempts);
    fields["message"] = result.message;
    fields["winding"] = py::tuple(py::cast(result.winding));
    fields["history"] = py::tuple(py::cast(result.history));
    return fields;
  }

  void measure(Handle x, Handle y) {
    const Array in = object(x, single());
    const Array out = pixels(y, single());
    const Unlocked unlocked;
    engine_.measure(in, out);
  }

  std::vector<double> center_of(Handle y, Handle valid) {
    const Frame frame{pixels(y), flags(valid), {}};
    const Unlocked unlocked;
    return engine_.center_of(frame.y, frame.valid);
  }

  Shape find_spot(Handle y, Handle valid, const std::string& search) {
    const Frame frame{pixels(y), flags(valid), {}};
    std::optional<Lags> lags;
    if (search != "auto")
      lags = parse<Lags>(search, {{"likelihood", Lags::Cepstrum},
                                  {"convolution", Lags::Autocorrelation},
                                  {"edges", Lags::Edges},
                                  {"calm", Lags::Calm}});
    const Unlocked unlocked;
    return engine_.find_spot(frame.y, frame.valid, lags);
  }

  void estimate(Handle y, Handle valid, const Shape& winding, Handle x) {
    const Frame frame{pixels(y), flags(valid), {}};
    const Array out = object(x);
    const Unlocked unlocked;
    engine_.estimate(frame.y, frame.valid, winding, out);
  }

  void resample(Handle y, Handle valid, const Shape& shape, Handle finer) {
    const Frame frame{pixels(y), flags(valid), {}};
    Index count = 1;
    for (const Index length : shape) count *= length;
    const Array out = borrow(finer, {count, Element::Real, single()});
    const Unlocked unlocked;
    engine_.resample(frame.y, frame.valid, shape, out);
  }

  void load_objective(Handle y, Handle valid, bool normalized, const Shape& winding,
                      double phase_weight) {
    const Frame frame{pixels(y), flags(valid), {}};
    ObjectiveOptions options{normalized, std::nullopt, phase_weight};
    if (!winding.empty()) options.spot = problem().position_in_box(winding);
    const Unlocked unlocked;
    Backend& backend = engine_.uniform_backend();
    const BackendScope scope(backend);
    const Observation loaded = load_frame(backend, problem(), frame.y, frame.valid);
    // In the units of the loss's own curvature.
    options.phase_weight *= normalized ? 0.5 : loaded.mean;
    objective_ = backend.make_objective(loaded, options);
  }

  double cost(Handle x) {
    const Array at = in_box(x);
    return with_objective([&](Objective& objective) { return objective.cost(at); });
  }

  void gradient(Handle x, Handle result) {
    const Array at = in_box(x);
    const Array out = in_box(result);
    with_objective([&](Objective& objective) { objective.gradient(at, out); });
  }

  void hessp(Handle x, Handle v, bool exact, Handle result) {
    const Array at = in_box(x);
    const Array direction = in_box(v);
    const Array out = in_box(result);
    with_objective(
        [&](Objective& objective) { objective.hessian_product(at, direction, exact, out); });
  }

 private:
  template <class F>
  std::invoke_result_t<F, Objective&> with_objective(const F& use) {
    if (!objective_) throw std::logic_error("no objective is loaded");
    const Unlocked unlocked;
    const BackendScope scope(engine_.uniform_backend());
    return use(*objective_);
  }

  [[nodiscard]] bool single() const { return problem().options.precision == Precision::Single; }

  [[nodiscard]] Array pixels(Handle array, std::optional<bool> is_float = std::nullopt) const {
    return borrow(array, {problem().grid.count(), Element::Real, is_float});
  }
  [[nodiscard]] Array flags(Handle array) const {
    return borrow(array, {problem().grid.count(), Element::Flag});
  }
  [[nodiscard]] Array object(Handle array, std::optional<bool> is_float = std::nullopt) const {
    return borrow(array, {problem().canvas.count(), Element::Complex, is_float});
  }
  [[nodiscard]] Array in_box(Handle array) const {
    return borrow(array, {problem().box.count(), Element::Complex, single()});
  }

  Engine engine_;
  Options options_;
  std::unique_ptr<Objective> objective_;
};

}  // namespace

void bind_engine(py::module_& module) {
  // A job that cannot fit is both a lack of memory and a bad argument.
  py::register_local_exception<OutOfMemory>(
      module, "OutOfMemoryError",
      py::make_tuple(py::handle(PyExc_MemoryError), py::handle(PyExc_ValueError)));

  module.def("option_table", &describe_options);

  py::class_<PyEngine>(module, "Engine", py::module_local())
      .def(py::init(&PyEngine::create))
      .def_static("for_measuring", &PyEngine::for_measuring)
      .def_property_readonly("object_shape",
                             [](const PyEngine& self) { return self.problem().object_shape; })
      .def("configure", &PyEngine::configure)
      .def("begin", &PyEngine::begin)
      .def("step", &PyEngine::step)
      .def("progress", &PyEngine::progress)
      .def("attempts", &PyEngine::attempts)
      .def("finish", &PyEngine::finish)
      .def("measure", &PyEngine::measure)
      .def("center_of", &PyEngine::center_of)
      .def("find_spot", &PyEngine::find_spot)
      .def("estimate", &PyEngine::estimate)
      .def("resample", &PyEngine::resample)
      .def("load_objective", &PyEngine::load_objective)
      .def("cost", &PyEngine::cost)
      .def("gradient", &PyEngine::gradient)
      .def("hessp", &PyEngine::hessp);
}

}  // namespace fastphase::bindings
