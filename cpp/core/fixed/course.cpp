#include "core/fixed/course.hpp"

#include "core/fixed/steppers/implicit.hpp"
#include "core/fixed/steppers/predictor_corrector.hpp"
#include "core/simd/entries.hpp"

namespace fracdyn::FRACDYN_ISA {

std::unique_ptr<Course> fixed_course(const System& system, const Settings& settings, Member& member,
                                     Monitor& monitor) {
    const auto make = [&]<class Steps>() -> std::unique_ptr<Course> {
        return std::make_unique<FixedCourse<Steps>>(system, settings, member, monitor);
    };
    using Rhs = CalledRhs<double>;
    if (settings.method == Method::euler)
        return make.operator()<PredictorCorrector<double, Rhs, 1>>();
    if (settings.method == Method::pece)
        return make.operator()<PredictorCorrector<double, Rhs, 2>>();
    return make.operator()<Implicit<double>>();
}

}  // namespace fracdyn::FRACDYN_ISA
