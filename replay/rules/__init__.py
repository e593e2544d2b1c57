"""The market's rules, a module each. Tags such as (E1) name equations in docs/formulation.md."""
