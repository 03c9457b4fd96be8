"""The paper's evaluation, from our compiled rules and searches. One module for each part."""
