;; What `build_lua.ts` adds to the interpreter. It fills in the names in capitals.

(global $fuel (mut i32) (i32.const 0))

(func (export "begin") (param $fuel i32)
  (global.set $fuel (local.get $fuel))
  (global.set STACK_POINTER (i32.const HEAP_START)))

(func $burn (export "burn") (param $amount i32) (result i32)
  (global.set $fuel (i32.sub (global.get $fuel) (local.get $amount)))
  (global.get $fuel))

(func (export "stackPointer") (result i32)
  (global.get STACK_POINTER))

(func (export "invoke") (param $slot i32) (param $first i32) (param $second i32)
  (call_indirect (param i32 i32) (local.get $first) (local.get $second) (local.get $slot)))

;; Unchecked, the C stack would grow over the module's constants.
(func $setStackPointer (param $pointer i32)
  (global.set STACK_POINTER (local.get $pointer))
  (if (i32.lt_s (local.get $pointer) (i32.const STACK_LIMIT)) (then (unreachable))))

(func $copy (param $to i32) (param $from i32) (param $length i32)
  (drop (call $burn (i32.shr_u (local.get $length) (i32.const 4))))
  (memory.copy (local.get $to) (local.get $from) (local.get $length)))

(func $fill (param $to i32) (param $byte i32) (param $length i32)
  (drop (call $burn (i32.shr_u (local.get $length) (i32.const 4))))
  (memory.fill (local.get $to) (local.get $byte) (local.get $length)))

;; The C library converts numbers through 128-bit floats in software, which takes longer than the rest
;; of a typical script. These two do whole numbers that are not negative themselves.

(func $strtod (param $text i32) (param $endAt i32) (result f64)
  (local $at i32) (local $digit i32) (local $value i64)
  (local.set $at (local.get $text))
  (block $other
    (loop $next
      (local.set $digit (i32.sub (i32.load8_u (local.get $at)) (i32.const 48)))
      (br_if $other (i32.gt_u (local.get $digit) (i32.const 9)))
      (br_if $other (i32.eq (i32.sub (local.get $at) (local.get $text)) (i32.const 15)))
      (local.set $value
        (i64.add (i64.mul (local.get $value) (i64.const 10)) (i64.extend_i32_u (local.get $digit))))
      (local.set $at (i32.add (local.get $at) (i32.const 1)))
      (br_if $next (i32.load8_u (local.get $at))))
    (i32.store (local.get $endAt) (local.get $at))
    (return (f64.convert_i64_u (local.get $value))))
  (call STRTOD (local.get $text) (local.get $endAt)))

(func $sprintf (param $out i32) (param $format i32) (param $arguments i32)
  (local $number f64) (local $value i64) (local $rest i64)
  (block $other
    (br_if $other (i32.ne (local.get $format) (i32.const NUMBER_FORMAT)))
    (local.set $number (f64.load (local.get $arguments)))
    (local.set $value (i64.trunc_sat_f64_u (local.get $number)))
    (br_if $other (i64.ge_u (local.get $value) (i64.const 100000000000000)))
    ;; By their bits, so that -0 differs from 0.
    (br_if $other (i64.ne
      (i64.reinterpret_f64 (local.get $number))
      (i64.reinterpret_f64 (f64.convert_i64_u (local.get $value)))))
    (local.set $rest (local.get $value))
    (loop $measure
      (local.set $out (i32.add (local.get $out) (i32.const 1)))
      (local.set $rest (i64.div_u (local.get $rest) (i64.const 10)))
      (br_if $measure (i64.ne (local.get $rest) (i64.const 0))))
    (i32.store8 (local.get $out) (i32.const 0))
    (loop $write
      (local.set $out (i32.sub (local.get $out) (i32.const 1)))
      (i64.store8 (local.get $out)
        (i64.add (i64.rem_u (local.get $value) (i64.const 10)) (i64.const 48)))
      (local.set $value (i64.div_u (local.get $value) (i64.const 10)))
      (br_if $write (i64.ne (local.get $value) (i64.const 0))))
    (return))
  (call SPRINTF (local.get $out) (local.get $format) (local.get $arguments)))

;; C's `long` has 32 bits here, and 64 in Redis. These give `string.format` and `tonumber` the other 32,
;; which wait in a global between the two calls that each of them makes.

(global $wide (mut i64) (i64.const 0))

(func $keepWide (param $number f64) (result i32)
  (global.set $wide
    (select
      (i64.trunc_sat_f64_s (local.get $number))
      (i64.trunc_sat_f64_u (local.get $number))
      (f64.lt (local.get $number) (f64.const 0))))
  (i32.wrap_i64 (global.get $wide)))

;; A format for a long ends in "l" and one more letter. It becomes one for an `intmax_t`.
(func $formatWide (param $out i32) (param $format i32) (param $arguments i32)
  (local $at i32)
  (local.set $at (local.get $format))
  (loop $next
    (local.set $at (i32.add (local.get $at) (i32.const 1)))
    (br_if $next (i32.load8_u offset=1 (local.get $at))))
  (local.set $at (i32.sub (local.get $at) (i32.const 1)))
  (if (i32.eq (i32.load8_u (local.get $at)) (i32.const 0x6c))
    (then
      (i32.store8 (local.get $at) (i32.const 0x6a))
      (i64.store (local.get $arguments) (global.get $wide))))
  (call SIPRINTF (local.get $out) (local.get $format) (local.get $arguments)))

;; It reads again what `strtoul` has accepted: perhaps spaces, a sign and "0x", and then digits.
(func $parseWide (param $at i32) (param $endAt i32) (param $base i32) (result i32)
  (local $byte i32) (local $digit i64) (local $radix i64) (local $value i64) (local $isNegative i32)
  (drop (call STRTOUL (local.get $at) (local.get $endAt) (local.get $base)))
  (local.set $radix (i64.extend_i32_u (local.get $base)))
  (global.set $wide (i64.const -1))
  (block $done
    (loop $next
      (br_if $done (i32.ge_u (local.get $at) (i32.load (local.get $endAt))))
      (local.set $byte (i32.load8_u (local.get $at)))
      (local.set $at (i32.add (local.get $at) (i32.const 1)))
      (local.set $isNegative (i32.or (local.get $isNegative) (i32.eq (local.get $byte) (i32.const 45))))
      (local.set $digit (i64.extend_i32_u
        (select
          (i32.sub (local.get $byte) (i32.const 48))
          (i32.sub (i32.or (local.get $byte) (i32.const 32)) (i32.const 87))
          (i32.le_u (local.get $byte) (i32.const 57)))))
      (br_if $next (i64.ge_u (local.get $digit) (local.get $radix)))
      (if (i64.gt_u (local.get $value)
          (i64.div_u (i64.sub (i64.const -1) (local.get $digit)) (local.get $radix)))
        (then (return (i32.const 0))))
      (local.set $value (i64.add (i64.mul (local.get $value) (local.get $radix)) (local.get $digit)))
      (br $next)))
  (global.set $wide
    (select (i64.sub (i64.const 0) (local.get $value)) (local.get $value) (local.get $isNegative)))
  (i32.const 0))

(func $takeWide (param i32) (result f64)
  (f64.convert_i64_u (global.get $wide)))
