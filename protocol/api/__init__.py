"""What `import tandemnav` offers. It is here so that it needs no `config`, a name that users' scripts often take."""
