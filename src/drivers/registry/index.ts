import { MAX_SCHEMA_BYTES } from '../../input/fields/limits'
import type { RegisteredSchema, SchemaId, SchemaSource } from '../../input/formats/registry'
import { TsqrError } from '../../support/errors'
import { type Logger, silentLogger } from '../../support/logger'
import { excerpt } from '../../support/text'
import { type Answer, RegistryEndpoint, type RegistryOptions } from './endpoint'

export interface Registry extends SchemaSource {
  /** Registers an Avro schema, unless the subject has it already. Null if a read-only registry lacks it. */
  register(subject: string, schemaText: string): Promise<number | null>
  /** Its schemas as the readers of this topic see them. Each of a registry's contexts counts its ids anew. */
  forTopic(topic: string): SchemaSource
}

interface SchemaDocument {
  readonly type: string
  readonly text: string
  readonly referencePaths: readonly string[]
}

const MAX_REFERENCES = 256
const MAX_CACHED_SCHEMAS = 256
const SCHEMA_NOT_FOUND = 40403
const CONTEXT = /^:\.[^:]*:/
const READ_ONLY_MODE = 42205
/** Apicurio's own API lies beside its copy of Confluent's. */
const APICURIO_GLOBAL_IDS = '/../../registry/v2/ids/globalIds'

/** Makes no request until one is needed. Each is tried once: after an UnavailableError, it is the caller who waits. */
export function connectRegistry(options: RegistryOptions, logger: Logger = silentLogger): Registry {
  return new HttpRegistry(new RegistryEndpoint(options), logger)
}

class HttpRegistry implements Registry {
  private readonly cache = new Map<SchemaId, Promise<RegisteredSchema | null>>()
  private view: HttpRegistry | null = null
  private warnedOfReadOnly = false

  constructor(
    private readonly endpoint: RegistryEndpoint,
    private readonly logger: Logger,
    private readonly subject: string | null = null,
  ) {}

  forTopic(topic: string): SchemaSource {
    if (this.view?.subject !== `${topic}-value`)
      this.view = new HttpRegistry(this.endpoint, this.logger, `${topic}-value`)
    return this.view
  }

  schemaById(id: SchemaId): Promise<RegisteredSchema | null> {
    const cached = this.cache.get(id)
    if (cached) return cached
    const schema = this.fetchSchema(id)
    this.cache.set(id, schema)
    const [oldest] = this.cache.keys()
    if (this.cache.size > MAX_CACHED_SCHEMAS) this.cache.delete(oldest)
    // A schema never changes, but an id that is unknown now may be given out later.
    const forget = (): boolean => this.cache.delete(id)
    schema.then((found) => found ?? forget(), forget)
    return schema
  }

  async register(subject: string, schemaText: string): Promise<number | null> {
    const path = `/subjects/${encodeURIComponent(subject)}`
    const answer = await this.endpoint.send(`${path}/versions`, { schema: schemaText })
    const { id, message } = answer.body
    if (answer.status === 200 && typeof id === 'number') return id
    if (refusesWrites(answer)) return this.lookUp(path, subject, schemaText)
    if (answer.status !== 409 && answer.status !== 422) throw this.endpoint.unexpected(answer)
    throw new TsqrError(
      `${this.endpoint.name} refused our schema for the subject ${excerpt(subject)}: ${excerpt(String(message))}. ` +
        'Delete that subject, or turn its compatibility check off.',
    )
  }

  /** The id that someone else has registered the schema under. */
  private async lookUp(path: string, subject: string, schemaText: string): Promise<number | null> {
    const answer = await this.endpoint.send(path, { schema: schemaText })
    if (answer.status === 200 && typeof answer.body.id === 'number') return answer.body.id
    if (answer.status !== 404 && !refusesWrites(answer)) throw this.endpoint.unexpected(answer)
    if (!this.warnedOfReadOnly) {
      this.logger.warn(
        `${this.endpoint.name} is read-only for this user, and lacks the subject ${excerpt(subject)}. Records whose ` +
          "schema it lacks are framed as without a registry. For Confluent framing, have the package's schemas registered.",
      )
    }
    this.warnedOfReadOnly = true
    return null
  }

  private async fetchSchema(id: SchemaId): Promise<RegisteredSchema | null> {
    const [kind, name] = typeof id === 'number' ? ['id', id] : id.split(' ')
    if (kind === 'globalId') return this.fetchByGlobalId(`${APICURIO_GLOBAL_IDS}/${name}?dereference=true`)
    const path = `/schemas/${kind}s/${name}`
    let answer = await this.endpoint.send(this.subject ? `${path}?subject=${encodeURIComponent(this.subject)}` : path)
    // A producer need not name its subjects after the topic, and some registries then look no further.
    if (this.subject && (answer.status === 404 || answer.status === 403)) answer = await this.endpoint.send(path)
    // Any other 404 is a proxy's or a wrong path's, and says nothing about the record.
    if (answer.status === 404 && answer.body.error_code === SCHEMA_NOT_FOUND) return null
    const document = this.documentIn(answer)
    return { type: document.type, text: document.text, references: await this.fetchReferences(id, document) }
  }

  /** The answer is the schema itself, with its references written in. */
  private async fetchByGlobalId(path: string): Promise<RegisteredSchema | null> {
    const answer = await this.endpoint.send(path)
    const { status, body, text } = answer
    if (status === 404 && String(body.name).endsWith('NotFoundException')) return null
    if (status !== 200 || !('type' in body || '$schema' in body)) throw this.endpoint.unexpected(answer)
    return { type: 'fields' in body ? 'AVRO' : 'JSON', text, references: [] }
  }

  private async fetchReferences(id: SchemaId, root: SchemaDocument): Promise<string[]> {
    const texts: string[] = []
    const visited = new Set<string>()
    let length = 0
    const visit = async ({ referencePaths }: SchemaDocument): Promise<void> => {
      for (const path of referencePaths) {
        if (visited.has(path)) continue
        if (visited.add(path).size > MAX_REFERENCES || length > MAX_SCHEMA_BYTES) {
          const limit = `${MAX_REFERENCES} others, or ${MAX_SCHEMA_BYTES >> 20} MiB of them`
          throw new TsqrError(`Schema ${id} of --registry refers to more than ${limit}. Register a simpler one.`)
        }
        // A subject that was deleted softly still serves the schemas that refer to it.
        const document = this.documentIn(await this.endpoint.send(`${path}?deleted=true`), path)
        length += document.text.length
        await visit(document)
        texts.push(document.text)
      }
    }
    if (root.type !== 'JSON') await visit(root)
    return texts
  }

  private documentIn(answer: Answer, referencePath?: string): SchemaDocument {
    const { schema, schemaType, references } = answer.body
    if (answer.status !== 200 || typeof schema !== 'string') throw this.endpoint.unexpected(answer, referencePath)
    const listed = (Array.isArray(references) ? references : []) as ({ subject?: unknown; version?: unknown } | null)[]
    // A reference lies in the context of the schema that makes it, unless it names another.
    const context = CONTEXT.exec(String(answer.body.subject))?.[0] ?? ''
    return {
      type: typeof schemaType === 'string' ? schemaType : 'AVRO',
      text: schema,
      referencePaths: listed.map((reference) => {
        const name = Buffer.from(String(reference?.subject)).toString()
        const subject = encodeURIComponent(CONTEXT.test(name) ? name : context + name)
        return `/subjects/${subject}/versions/${Number(reference?.version)}`
      }),
    }
  }
}

function refusesWrites({ status, body }: Answer): boolean {
  return status === 403 || status === 405 || body.error_code === READ_ONLY_MODE
}
