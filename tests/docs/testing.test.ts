import { closedPortURL } from '../support/server';
import { blockFunction, blocksOf } from './support/block-function';

const blocks = blocksOf('testing.md');
const local = { origin: '' };

beforeEach(async () => {
  local.origin = (await closedPortURL()).replace('http', 'https');
});

// Each block of the page is a test file, and declares its tests here.
describe.each(blocks.map((code, index) => [index + 1, code]))('example %i of testing.md', (_, code) => {
  blockFunction(code)(require, local, console);
});
