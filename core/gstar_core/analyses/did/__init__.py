"""`did`: difference-in-differences with staggered adoption, and its event study."""
