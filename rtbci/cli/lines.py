"""One readable line for each event."""

from rtbci import events


def _details(event: events.Event) -> str:
    match event:
        case events.P300(reason=str()) | events.Erp(reason=str()) | events.Selection(reason=str()):
            return f"no decision: {event.reason}"
        case events.P300():
            return (
                f"evidence {event.log_bayes_factor:+6.2f}  probability {event.probability:.2f}"
                + "  detected" * event.detected
            )
        case events.Detection() | events.Rp():
            return f"evidence {event.log_bayes_factor:+6.2f}"
        case events.Selection():
            caveat = "" if event.confident else "  (not confident)"
            return f"{event.choice}  probability {event.probability:.3f} after {event.flashes} flashes{caveat}"
        case events.Erp():
            when = "with no response" if event.latency_s is None else f"at {event.latency_s:.3f} s"
            return f"{event.amplitude_uv:+.1f} µV {when} on {event.peak_channel}"
        case events.Pose():
            return " ".join(f"{part:+.3f}" for part in event.quaternion) + f"  moving {event.moving:.2f}"
        case events.Movement():
            return f"no verdict: {event.reason}" if event.intended is None else f"intended {event.intended:.2f}"
        case events.Calibration():
            area = "" if event.auc is None else f"  AUC {event.auc:.2f}"
            return f"{event.stage}  {event.examples} examples{area}  {'ready' if event.ready else 'not ready'}"
        case events.Revert():
            return f"{event.stage}  {event.message}"
        case events.ArrayEvent():
            return f"{event.shape[0]} samples of {event.shape[1]} channels"
        case events.Quality():
            bad = [label for label, one in event.channels.items() if one.flat or one.railed or one.missing]
            sizes = sorted(one.rms for one in event.channels.values())
            return f"median RMS {sizes[len(sizes) // 2]:.1f} µV" + f"  bad: {', '.join(bad)}" * bool(bad)
        case events.Status():
            return event.state + "  behind" * event.behind + f"  {event.message}" * bool(event.message)
    return event.model_dump_json(exclude=set(events.Event.model_fields))


def describe_event(event: events.Event) -> str:
    marks = "  [stale]" * event.stale + "  [recovered]" * event.recovered
    return f"{event.t:11.3f}  {event.source}  {event.type:11}  {_details(event)}{marks}"
