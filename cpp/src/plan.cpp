// The public C++ interface, over the engine.
#include "fastphase/fastphase.hpp"
#include "solver/engine.hpp"

namespace fastphase {
namespace {

template <class Real>
Result retrieve_with(Engine& engine, const Real* y, std::complex<Real>* x, const Options& options,
                     const std::uint8_t* valid, const std::complex<Real>* start) {
  constexpr bool kIsFloat = std::is_same_v<Real, float>;
  const Frame frame{host_array(y, kIsFloat), host_array(valid, false), host_array(start, kIsFloat)};
  return engine.retrieve(frame, options, host_array(x, kIsFloat));
}

}  // namespace

struct Plan::State : Engine {
  using Engine::Engine;
};

Plan::Plan(const Shape& y_shape, const Support& support, const PlanOptions& options)
    : state_(std::make_unique<State>(Problem(y_shape, support, options), 0)) {}

Plan::Plan(Plan&& other) noexcept = default;
Plan& Plan::operator=(Plan&& other) noexcept = default;
Plan::~Plan() = default;

const Shape& Plan::object_shape() const { return state_->problem().object_shape; }

Result Plan::retrieve(const double* y, std::complex<double>* x, const Options& options,
                      const std::uint8_t* valid, const std::complex<double>* start) {
  return retrieve_with(*state_, y, x, options, valid, start);
}

Result Plan::retrieve(const float* y, std::complex<float>* x, const Options& options,
                      const std::uint8_t* valid, const std::complex<float>* start) {
  return retrieve_with(*state_, y, x, options, valid, start);
}

void measure(const std::complex<double>* x, const Shape& x_shape, double* y, const Shape& y_shape,
             int threads) {
  Engine engine(Problem::for_measuring(y_shape, x_shape, threads), 0);
  engine.measure(host_array(x, false), host_array(y, false));
}

}  // namespace fastphase
