const express = require('express');

const VERSION = 'v0';

express()
  .get('/', (_request, response) => response.send(VERSION))
  .listen(process.env.PORT, process.env.HOST);
