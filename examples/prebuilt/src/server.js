const { readFileSync } = require('node:fs');
const { createServer } = require('node:http');

const built = readFileSync(`${__dirname}/built-on.txt`, 'utf8');

createServer((_request, response) => response.end(`Built on ${built}`)).listen(
  process.env.PORT,
  process.env.HOST,
);
