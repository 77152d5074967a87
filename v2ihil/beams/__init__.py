"""Downlink codebooks: their design for a site, their files, and a lab's own beam tables."""

from v2ihil.beams.codebook import Codebook
from v2ihil.beams.design import design_codebook
from v2ihil.beams.export import export_codebook

__all__ = ["Codebook", "design_codebook", "export_codebook"]
