/** One reading of a body, for one attempt. */
export interface OpenedBody {
  /** The exact number of bytes that `chunks` gives, or undefined if that is not known in advance. */
  readonly length: number | undefined;
  /** Nothing is read, and no handle is held, until this is iterated. */
  readonly chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  /** Lets go of whatever the reading holds, even while it waits for a chunk. */
  close(): void;
}

/** What a body may know of whoever reads it. */
export interface BodyReader {
  /** The most bytes that it still refers to, of those it has been given, when it asks for more. */
  readonly heldBytes: number;
}

/** One part of a multipart body. */
export interface BodyPart {
  /** Its boundary line and headers. */
  readonly head: Buffer;
  /** Its content, if that is held in memory. */
  readonly bytes: Buffer | undefined;
}

/** The body of a request. It is opened once for each attempt and each redirect that resends it. */
export abstract class RequestBody {
  /** Sent as Content-Type, unless the request sets that header. */
  abstract readonly contentType: string | undefined;

  /** @internal Whether we made it from parameters. It then keeps its type, without which nobody could read it. */
  isEncoded = false;

  /** @internal */
  encoded(): this {
    this.isEncoded = true;
    return this;
  }

  /** Whether `open` can give the whole body from its start. False once a one-shot stream has been read from. */
  get canOpen(): boolean {
    return true;
  }

  /** The whole body, if it is held in memory. */
  get bytes(): Buffer | undefined {
    return undefined;
  }

  /** @internal The parts of a multipart body, where they can be told without reading it. */
  listParts(): BodyPart[] | undefined {
    return undefined;
  }

  /** Starts a reading of the body. Close it when you are done. */
  abstract open(): Promise<OpenedBody>;
  /** @internal */
  abstract open(reader?: BodyReader): Promise<OpenedBody>;

  /** @internal Called when the task ends, to destroy a one-shot stream that was not read to its end. */
  dispose(): void {}
}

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
