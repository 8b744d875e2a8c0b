import busboy from 'busboy';

/** The parts of a received request as busboy reads them: `{ name, value }`, or `{ name, filename, type, data }`. */
export function parseMultipart({ headers, body }): Promise<Record<string, unknown>[]> {
  return new Promise((resolve, reject) => {
    const parts = [];
    busboy({ headers, defParamCharset: 'utf8', preservePath: true })
      .on('field', (name, value) => parts.push({ name, value }))
      .on('file', (name, stream, { filename, mimeType }) => {
        const part = { name, filename, type: mimeType, data: undefined };
        const chunks = [];
        parts.push(part);
        stream.on('data', (chunk) => chunks.push(chunk)).on('end', () => (part.data = Buffer.concat(chunks)));
      })
      .on('error', reject)
      .on('close', () => resolve(parts))
      .end(body);
  });
}
