// A run that can be stopped, changed and taken further, with its memory intact.
#pragma once

#include "core/output/piece_recorder.hpp"

namespace fracdyn {

class Course {
public:
    Course() = default;
    Course(const Course&) = delete;
    Course& operator=(const Course&) = delete;
    virtual ~Course() = default;

    // `recorder` may be null. After a failure or an exception, it stands at its last good time.
    virtual Status run(double end, PieceRecorder* recorder) = 0;

    // Like an event that keeps the memory.
    virtual void set(std::span<const double> y, std::span<const double> parameters) = 0;

    // Goes on from where another stands, which was made from equal arguments.
    virtual void take_over(const Course& other) = 0;

    [[nodiscard]] virtual double now() const = 0;
    [[nodiscard]] virtual const std::vector<double>& y() const = 0;
    [[nodiscard]] virtual const std::vector<double>& parameters() const = 0;
    [[nodiscard]] virtual Doubt doubt() const = 0;
};

}  // namespace fracdyn
