"""ReMixT (McPherson et al. 2017): clone-specific copy number of segments and breakpoints in a bulk sample."""
