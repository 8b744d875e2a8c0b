import { execFileSync } from 'node:child_process';
import { PropertyListRequestSerializer, PropertyListResponseSerializer } from 'http-session-manager';
import { refusal } from '../serializers/request/refusal';
import { dataOf } from '../serializers/response/replies';
import { setUp } from '../support/manager';
import { EVERY_TYPE } from '../support/property-list';

const PRELUDE = String.raw`
import plistlib, sys
from datetime import datetime
from math import inf, nan
every_type = {
  'strings': ['', ' ', ' a\tb\n', '<&>]]>"\'', '\xe9\u20ac\U0001f600', '007'],
  '': 'an empty key',
  ' <key> ': [True, False],
  'integers': [0, -1, 2**53 - 1, 2**53, -2**63, 2**64 - 1],
  'reals': [1.5, -0.0, 1e21, 5e-324, inf, -inf, nan],
  'dates': [datetime(2001, 12, 31, 23, 59, 59), datetime(1, 1, 1)],
  'data': [b'', bytes(range(256))],
  'empty': [[], {}],
}
`;

const python = (source, input = undefined) => execFileSync('/usr/bin/python3', ['-c', PRELUDE + source], { input });

function readFromPlistlib(format) {
  const body = python(`sys.stdout.buffer.write(plistlib.dumps(every_type, fmt=plistlib.${format}))`);
  return dataOf(body, 'application/x-plist', new PropertyListResponseSerializer());
}

test('plistlib reads every type that we send, and carriage returns', async () => {
  const { api, requests } = await setUp(undefined, { requestSerializer: new PropertyListRequestSerializer() });
  await api.post('/', [EVERY_TYPE, { 'a\r': 'b\r\nc' }]);
  expect(python('print(ascii(plistlib.loads(sys.stdin.buffer.read())))', requests[0].body).toString()).toBe(
    python(String.raw`print(ascii([every_type, {'a\r': 'b\r\nc'}]))`).toString(),
  );
});

test('we read every type that plistlib writes', async () => {
  expect(await readFromPlistlib('FMT_XML')).toEqual(EVERY_TYPE);
});

test("plistlib's binary format is refused as such", async () => {
  await expect(readFromPlistlib('FMT_BINARY')).rejects.toEqual(refusal('binary property list', 'ERR_DECODE'));
});
