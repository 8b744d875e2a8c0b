import { RequestBody, type OpenedBody } from './request-body';

export class BytesBody extends RequestBody {
  readonly contentType: string | undefined;
  readonly #bytes: Buffer;

  constructor(bytes: Buffer, contentType: string | undefined) {
    super();
    this.#bytes = bytes;
    this.contentType = contentType;
  }

  override get bytes(): Buffer {
    return this.#bytes;
  }

  open(): Promise<OpenedBody> {
    return Promise.resolve({ length: this.#bytes.length, chunks: [this.#bytes], close() {} });
  }
}
