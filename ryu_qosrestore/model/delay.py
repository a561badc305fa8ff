"""The delay bound of a token-bucket flow over latency-rate servers, and its inverse."""

from math import ceil

from ryu_qosrestore.model.request import Request

# Float noise must not round 400,000 up to 400,001, nor fail a bound that is met exactly.
RELATIVE_NOISE = 1e-12


def delay_bound(request: Request, hops: int, latency_s: float, rate_bps: float) -> float:
    """The longest that a conforming packet takes over `hops` links reserved at `rate_bps`."""
    peak, burst_bits = request.peak_bps, 8 * request.burst_bytes
    if peak is None:
        backlog_bits = float(burst_bits)
    elif peak == request.rate_bps:
        backlog_bits = 0.0
    else:
        backlog_bits = burst_bits * (peak - rate_bps) / (peak - request.rate_bps)
    return (backlog_bits + 8 * hops * request.max_packet_bytes) / rate_bps + latency_s


def rate_terms(request: Request) -> tuple[float, float]:
    """``(bits, seconds)`` such that a path needs ``(bits + 8·M·hops) / (seconds − K)`` bit/s."""
    peak, burst_bits = request.peak_bps, 8 * request.burst_bytes
    if peak is None:
        return burst_bits, request.max_delay_s
    burst_s = burst_bits / (peak - request.rate_bps) if peak > request.rate_bps else 0.0
    return burst_s * peak, request.max_delay_s + burst_s


def required_rate(request: Request, hops: int, latency_s: float) -> int | None:
    """The least whole rate at which a path meets the bound, or None if no allowed rate does."""
    bits, seconds = rate_terms(request)
    if seconds <= latency_s:
        return None
    exact = (bits + 8 * hops * request.max_packet_bytes) / (seconds - latency_s)
    if exact <= request.rate_bps:
        return request.rate_bps
    rate = max(request.rate_bps, ceil(exact * (1 - RELATIVE_NOISE)))
    limit = request.rate_limit_bps
    return rate if limit is None or rate <= limit else None
