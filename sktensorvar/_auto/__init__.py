"""AutoVAR: the choices that stand between raw levels and a forecast of them."""
