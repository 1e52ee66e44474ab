// Types that a schema may import without supplying them, as Confluent's registry allows.
import type { Fields } from '../../fields/datum'
import { decimalIn } from '../../numbers/decimal'

/** The files of google/protobuf that come with protobufjs. */
export const GOOGLE_FILES = ['any', 'duration', 'empty', 'field_mask', 'struct', 'timestamp', 'wrappers']

/** The others, by package. */
export const STANDARD_TYPES = {
  'confluent.type': 'message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }',
  'google.type': `
    message Date { int32 year = 1; int32 month = 2; int32 day = 3; }
    message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }
    message DateTime { int32 year = 1; int32 month = 2; int32 day = 3; int32 hours = 4; int32 minutes = 5; int32 seconds = 6; }
    message Interval { google.protobuf.Timestamp start_time = 1; google.protobuf.Timestamp end_time = 2; }
    message Decimal { string value = 1; }
    message Fraction { int64 numerator = 1; int64 denominator = 2; }
    message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }
    message LatLng { double latitude = 1; double longitude = 2; }
    message Quaternion { double x = 1; double y = 2; double z = 3; double w = 4; }
    message Color { float red = 1; float green = 2; float blue = 3; }
    message TimeZone { string id = 1; }
    message Expr {} message LocalizedText {} message PhoneNumber {} message PostalAddress {}
    enum DayOfWeek { DAY_OF_WEEK_UNSPECIFIED = 0; } enum Month { MONTH_UNSPECIFIED = 0; }
    enum CalendarPeriod { CALENDAR_PERIOD_UNSPECIFIED = 0; }`,
}

const WRAPPERS = ['Double', 'Float', 'Int32', 'Int64', 'UInt32', 'UInt64', 'Bool', 'String']

/** The messages that stand for one value, by full name. */
export const STANDARD_VALUES: Partial<Record<string, (fields: Fields) => unknown>> = {
  ...Object.fromEntries(WRAPPERS.map((name) => [`.google.protobuf.${name}Value`, ({ value }: Fields) => value])),
  '.google.protobuf.Timestamp': ({ seconds, nanos }) =>
    new Date(1e3 * Number(seconds) + Math.floor(Number(nanos) / 1e6)),
  '.google.protobuf.Duration': ({ seconds, nanos }) => Number(seconds) + Number(nanos) / 1e9,
  '.google.type.Date': ({ year, month, day }) =>
    new Date(`${padded([year], 4)}-${padded([month, day], 2, '-')}T00:00Z`),
  '.google.type.TimeOfDay': ({ hours, minutes, seconds }) => padded([hours, minutes, seconds], 2, ':'),
  '.google.type.Decimal': ({ value }) => value,
  '.confluent.type.Decimal': ({ value, scale }) => decimalIn(Buffer.from(String(value).slice(2), 'hex'), Number(scale)),
}

function padded(numbers: readonly unknown[], digits: number, separator = ''): string {
  return numbers.map((number) => String(number).padStart(digits, '0')).join(separator)
}
