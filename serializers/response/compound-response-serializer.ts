import { HTTPSessionError, invalidConfig } from '../../core/http-session-error';
import { hasNoBody, type ResponseHead } from '../../core/http/http-response';
import { HTTPResponseSerializer, type HTTPResponseSerializerOptions } from './http-response-serializer';

/**
 * Hands each response to the first of its serializers that accepts the type, and gives a `Buffer` if none does.
 * The status is judged by its own `acceptableStatusCodes`, not by theirs.
 *
 * A body that the chosen serializer cannot decode is `ERR_DECODE`, and is not offered to the next. A response with no
 * content, such as a 204, goes to the first serializer if none accepts its type.
 *
 * @example new CompoundResponseSerializer([new JSONResponseSerializer(), new TextResponseSerializer()]);
 */
export class CompoundResponseSerializer extends HTTPResponseSerializer {
  #serializers: readonly HTTPResponseSerializer[];
  #accept = { ofMembers: '', header: '*/*' };

  constructor(serializers: readonly HTTPResponseSerializer[] = [], options?: HTTPResponseSerializerOptions) {
    super(options);
    if (!Array.isArray(serializers)) {
      throw invalidConfig('CompoundResponseSerializer takes an array of serializers.');
    }
    this.#serializers = Object.freeze([...new Set<unknown>(serializers)].map((each) => this.#checkMember(each)));
  }

  /** In the order in which they are tried. */
  get serializers(): readonly HTTPResponseSerializer[] {
    return this.#serializers;
  }

  /** Prefers what the serializers ask for, and allows anything. */
  override get accept(): string {
    if (this.acceptableContentTypes) return super.accept;
    // A member's types can change at any time, so the header is kept only while theirs stay the same.
    let ofMembers = '';
    for (const { accept } of this.#serializers) ofMembers = ofMembers ? `${ofMembers}, ${accept}` : accept;
    if (ofMembers !== this.#accept.ofMembers) this.#accept = { ofMembers, header: allowingAnything(ofMembers) };
    return this.#accept.header;
  }

  /** Puts `serializer` first, moving it if it is already there. */
  register(serializer: HTTPResponseSerializer): void {
    this.#serializers = Object.freeze([...new Set([this.#checkMember(serializer), ...this.#serializers])]);
  }

  /** Removes `serializer`, if it is there. */
  unregister(serializer: HTTPResponseSerializer): void {
    this.#serializers = Object.freeze(this.#serializers.filter((each) => each !== serializer));
  }

  override decode(body: Buffer, head: ResponseHead): unknown {
    const member = this.#memberFor(body, head);
    return member ? member.decode(body, head) : body;
  }

  /** An independent serializer of the same class, which holds copies of these serializers. */
  override copy(): this {
    const members = Object.freeze(this.#serializers.map((each) => each.copy()));
    const Subclass = this.constructor as new (
      ...args: ConstructorParameters<typeof CompoundResponseSerializer>
    ) => this;
    const copy = new Subclass(members, this.options).adoptStateOf(this);
    copy.#serializers = members;
    return copy;
  }

  /** @internal */
  override claimsContentType(contentType: string | undefined): boolean {
    return (
      super.claimsContentType(contentType) && this.#serializers.some((each) => each.claimsContentType(contentType))
    );
  }

  /** @internal */
  override undecodedBody(body: Buffer, head: ResponseHead, isRefused?: boolean): unknown {
    return this.#memberFor(body, head)?.undecodedBody(body, head, isRefused) ?? body;
  }

  #memberFor(body: Buffer, head: ResponseHead): HTTPResponseSerializer | undefined {
    const contentType = head.headers['content-type'];
    for (const each of this.#serializers) if (each.claimsContentType(contentType)) return each;
    // A response with no content, unlike an empty file, has no format of its own: the first serializer says what it is.
    return body.length === 0 && (!contentType || hasNoBody(head)) ? this.#serializers[0] : undefined;
  }

  #checkMember(member: unknown): HTTPResponseSerializer {
    if (member instanceof HTTPResponseSerializer && !this.#isWithin(member)) return member;
    throw new HTTPSessionError(
      'ERR_INVALID_CONFIG',
      'a CompoundResponseSerializer holds instances of HTTPResponseSerializer, and cannot hold itself.',
    );
  }

  #isWithin(other: HTTPResponseSerializer): boolean {
    return other === this || (#serializers in other && other.#serializers.some((each) => this.#isWithin(each)));
  }
}

function allowingAnything(accept: string): string {
  const ranges = accept.split(',').map((range) => range.trim());
  const preferred = new Set(ranges.filter((range) => range && !range.startsWith('*/*')));
  return preferred.size > 0 ? `${[...preferred].join(', ')}, */*;q=0.8` : '*/*';
}
