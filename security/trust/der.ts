/** One element of ASN.1 DER (ITU-T X.690). */
export interface DERElement {
  readonly tag: number;
  readonly content: Buffer;
  /** The element with its tag and length. */
  readonly encoded: Buffer;
}

export const SEQUENCE = 0x30;
const EXTENSIONS = 0xa3;

/** Splits bytes into the elements that follow one another in them. Throws if the last is cut short. */
export function readDER(bytes: Buffer): DERElement[] {
  const elements: DERElement[] = [];
  for (let start = 0; start < bytes.length;) {
    const lengthByte = bytes.readUInt8(start + 1);
    const extraBytes = lengthByte < 0x80 ? 0 : lengthByte - 0x80;
    const contentStart = start + 2 + extraBytes;
    const end = contentStart + (lengthByte < 0x80 ? lengthByte : bytes.readUIntBE(start + 2, extraBytes));
    if (end > bytes.length) throw new RangeError('the DER is cut short');
    const encoded = bytes.subarray(start, end);
    elements.push({ tag: bytes.readUInt8(start), content: bytes.subarray(contentStart, end), encoded });
    start = end;
  }
  return elements;
}

export function childrenOf(element: DERElement | undefined): DERElement[] {
  return element ? readDER(element.content) : [];
}

/** The fields of a certificate's TBSCertificate (RFC 5280 §4.1). */
export function signedFields(certificate: Buffer): DERElement[] {
  return childrenOf(childrenOf(readDER(certificate)[0])[0]);
}

/** The value of a certificate's extension. `id` is the content of its object identifier, in hex. */
export function extensionOf(certificate: Buffer, id: string): DERElement | undefined {
  const [list] = childrenOf(signedFields(certificate).find(({ tag }) => tag === EXTENSIONS));
  const found = childrenOf(list)
    .map(childrenOf)
    .find(([oid]) => oid?.content.toString('hex') === id);
  return childrenOf(found?.at(-1))[0];
}

export function isVersion3(certificate: Buffer): boolean {
  return signedFields(certificate)[0]?.encoded.toString('hex') === 'a003020102';
}
