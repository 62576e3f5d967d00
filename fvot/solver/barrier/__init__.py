"""Following the central path, from μ = 1 until the bounds meet.

Start with `method`, the SNES type. It takes steps from `clipped`, the default continuation, or from
`paper`, Algorithm 1. Both get directions from `newton`, begin at a point of `start`, and are
stopped by `certificate`.
"""
