// A pure function, tested by itself so that no request is ever aimed at these addresses.
import { canonicalAddress, isPublicAddress } from '../../core/net/addresses';

const words = (text) => text.trim().split(/\s+/);

test.each(
  words(`
    0.0.0.0 0.255.255.255 10.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.1 127.255.255.255 169.254.0.0
    169.254.255.255 172.16.0.0 172.31.255.255 192.0.0.0 192.0.0.255 192.0.2.1 192.31.196.1 192.52.193.1 192.88.99.1
    192.168.0.0 192.168.255.255 192.175.48.1 198.18.0.0 198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.0 240.0.0.1
    255.255.255.255 :: ::1 ::127.0.0.1 ::ffff:127.0.0.1 ::ffff:a00:1 0:0:0:0:0:FFFF:192.168.0.1 64:ff9b::a00:1 64:ff9b:1::1
    100::1 2001::1 2001:1ff::1 2001:db8::1 2002:7f00:1:: 2620:4f:8000::1 3fff::1 5f00::1 fc00::1 fdff::1 fe80::1 fe80::1%lo
    fec0::1 ff02::1 localhost 0x7f.1`),
)('%s is not public', (address) => {
  expect(isPublicAddress(address)).toBe(false);
});

test.each(
  words(`
    1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0 169.253.255.255 172.15.255.255
    172.32.0.0 192.0.1.1 192.167.255.255 192.169.0.0 198.17.255.255 198.20.0.0 223.255.255.255 2001:200::1 2001:db9::1
    2003::1 2a00::1 3ffe::1`),
)('%s is public', (address) => {
  expect(isPublicAddress(address)).toBe(true);
});

test.each([
  ['::FFFF:127.0.0.1', '127.0.0.1'],
  ['::ffff:1:2', '0.1.0.2'],
  ['0:0:0:0:0:0:0:1', '::1'],
  ['FE80::1%lo', 'fe80::1'],
])('%s is shown to allowAddress as %s', (address, shown) => {
  expect(canonicalAddress(address)).toBe(shown);
});
