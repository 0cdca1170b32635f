//! Verilog's modules: headers, declarations, assigns and instances.

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::HashTable;

use super::ast::*;
use super::lexer::{Token, VerilogLexer};
use super::{DriveStrength, Strength};
use crate::cell::PinDirection;
use crate::error::{InputError, ReadResult, quote};

/// The most problems that are kept for one module.
const MOST_REFUSALS: usize = 20;

/// Why a statement was not read.
pub(super) enum ParseError {
    /// The statements after it can still be read.
    Statement(ModuleProblem),
    /// The rest of the file cannot.
    File(Box<InputError>),
}

impl From<InputError> for ParseError {
    fn from(error: InputError) -> Self {
        Self::File(Box::new(error))
    }
}

pub(super) type Parsed<T> = Result<T, ParseError>;

pub(super) struct VerilogParser<'a, 'm> {
    pub(super) lexer: VerilogLexer<'a, 'm>,
    pub(super) token: Token<'a>,
    at: usize,
    peeked: Option<Token<'a>>,
    pub(super) module: Module<'a>,
    /// Each name's hash and symbol. A map with the names in it would be three times the size, and miss the cache.
    symbols: HashTable<(u32, SymbolId)>,
    hasher: foldhash::fast::RandomState,
}

/// What a declaration says of each name in its list.
#[derive(Clone, Copy)]
struct Declaration {
    direction: Option<PinDirection>,
    kind: SymbolKind,
    range: Option<(ExprId, ExprId)>,
    is_signed: bool,
    strength: Option<DriveStrength>,
}

fn starts_declaration(word: &str) -> bool {
    matches!(word, "wire" | "input" | "output" | "inout" | "reg" | "logic" | "uwire")
        || matches!(word, "tri" | "tri0" | "tri1" | "supply0" | "supply1")
}

fn is_primitive(word: &str) -> bool {
    matches!(word, "and" | "nand" | "or" | "nor" | "xor" | "xnor" | "buf" | "not" | "tran")
        || matches!(word, "bufif0" | "bufif1" | "notif0" | "notif1" | "pullup" | "pulldown")
}

/// What a keyword starts, if that is more than gates and wires.
fn unsupported(word: &str) -> Option<&'static str> {
    match word {
        "always" | "always_ff" | "always_comb" | "always_latch" | "function" | "task" | "integer" | "real" | "time"
        | "event" => Some("behavioural code"),
        "generate" | "genvar" | "for" | "if" | "case" | "begin" => Some("generated code"),
        "nmos" | "pmos" | "cmos" | "rnmos" | "rpmos" | "rcmos" | "rtran" | "tranif0" | "tranif1" | "rtranif0"
        | "rtranif1" => Some("a transistor"),
        "wand" | "wor" | "triand" | "trior" | "trireg" => Some("a wired net"),
        _ => None,
    }
}

impl<'a, 'm> VerilogParser<'a, 'm> {
    pub(super) fn new(mut lexer: VerilogLexer<'a, 'm>) -> ReadResult<Self> {
        let module = Module::new(lexer.file);
        let symbols = HashTable::new();
        let hasher = foldhash::fast::RandomState::default();
        let token = lexer.next()?;
        Ok(VerilogParser { at: lexer.at, lexer, token, peeked: None, module, symbols, hasher })
    }

    pub(super) fn advance(&mut self) -> Parsed<()> {
        if self.peeked.is_none()
            && let Some(token) = self.lexer.next_if_common()
        {
            self.token = token;
            self.at = self.lexer.at;
            return Ok(());
        }
        self.token = self.peeked.take().map_or_else(|| self.lexer.next(), Ok)?;
        self.at = self.lexer.at;
        Ok(())
    }

    pub(super) fn peek(&mut self) -> Parsed<Token<'a>> {
        let token = self.peeked.map_or_else(|| self.lexer.next(), Ok)?;
        Ok(*self.peeked.insert(token))
    }

    pub(super) fn error(&self, cause: impl Into<String>) -> ParseError {
        ParseError::Statement(ModuleProblem { at: self.at, cause: cause.into() })
    }

    #[cold]
    pub(super) fn unexpected(&self, wanted: &str) -> ParseError {
        let found = self.token.describe();
        self.error(match self.token {
            Token::UndefinedMacro(_) => {
                format!("the macro {found} is not defined; a file that defines it must come first")
            }
            Token::MacroWithArguments(_) => format!("the macro {found} has arguments: not supported"),
            _ => format!("expected {wanted}, found {found}"),
        })
    }

    fn accept_token(&mut self, token: Token) -> Parsed<bool> {
        let found = self.token == token;
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    #[inline(always)]
    pub(super) fn accept(&mut self, mark: u8) -> Parsed<bool> {
        match self.token {
            Token::Mark(found) if found == mark => self.advance().map(|()| true),
            _ => Ok(false),
        }
    }

    #[inline(always)]
    pub(super) fn expect(&mut self, mark: u8) -> Parsed<()> {
        if self.accept(mark)? { Ok(()) } else { Err(self.unexpected(&Token::Mark(mark).describe())) }
    }

    #[inline(always)]
    fn name(&mut self) -> Parsed<&'a str> {
        match self.token {
            Token::Word(name) | Token::Escaped(name) if self.token != Token::Word("endmodule") => {
                self.advance().map(|()| name)
            }
            _ => Err(self.unexpected("a name")),
        }
    }

    pub(super) fn symbol(&mut self, name: &'a str) -> SymbolId {
        let symbols = &mut self.module.symbols;
        let at = self.at as u32;
        // Tools number their nets, and use them roughly in order. So `n120` to `n129` share a few lines of the cache.
        let (last, stem) = name.strip_suffix('_').unwrap_or(name).as_bytes().split_last().unwrap_or((&0, &[]));
        let hash = (self.hasher.hash_one(stem) as u32).wrapping_add(u32::from(*last).wrapping_mul(1 << 25 | 1));
        let widened = |hash: u32| u64::from(hash) << 32 | u64::from(hash);
        let is_same = |known: &(u32, SymbolId)| known.0 == hash && symbols[known.1 as usize].name == name;
        let entry = self.symbols.entry(widened(hash), is_same, |known| widened(known.0)).or_insert_with(|| {
            symbols.push(Symbol { name, at, range: None, direction: None, kind: SymbolKind::Wire, is_signed: false });
            (hash, symbols.len() as u32 - 1)
        });
        entry.get().1
    }

    fn skip_to(&mut self, keyword: &str) -> Parsed<()> {
        while self.token != Token::Word(keyword) {
            if self.token == Token::End {
                return Err(self.unexpected(&quote(keyword)));
            }
            self.advance()?;
        }
        Ok(())
    }

    pub(super) fn next_module(&mut self) -> ReadResult<Option<Module<'a>>> {
        self.module().map_err(|error| match error {
            ParseError::Statement(ModuleProblem { at, cause }) => self.module.error(at, cause),
            ParseError::File(error) => *error,
        })
    }

    fn module(&mut self) -> Parsed<Option<Module<'a>>> {
        while self.accept(b';')? {}
        let start = self.at;
        match self.token {
            Token::End => return Ok(None),
            Token::Word("module" | "macromodule") => {
                self.advance()?;
                self.module.name = self.name()?;
                if let Err(error) = self.header() {
                    self.module.ports.clear();
                    self.skip_bad_statement(error)?;
                }
                while self.token != Token::Word("endmodule") {
                    let first = self.token;
                    if let Err(error) = self.item() {
                        self.note_unread(first);
                        self.skip_bad_statement(error)?;
                    }
                }
            }
            Token::Word("primitive") => {
                self.advance()?;
                self.module.name = self.name()?;
                self.module.is_user_primitive = true;
                self.refuse(start, "a user-defined primitive");
                self.skip_to("endprimitive")?;
            }
            _ => return Err(self.unexpected("`module`")),
        }
        self.module.span = start..self.at;
        self.advance()?;
        if self.accept(b':')? {
            self.name()?;
        }
        self.symbols = HashTable::new();
        Ok(Some(std::mem::replace(&mut self.module, Module::new(self.lexer.file))))
    }

    /// Keeps the problem for when the module is used, and goes on to the next statement.
    fn skip_bad_statement(&mut self, error: ParseError) -> Parsed<()> {
        let ParseError::Statement(problem) = error else { return Err(error) };
        while self.token != Token::Word("endmodule") && !self.accept(b';')? {
            if matches!(self.token, Token::End | Token::Word("module")) {
                return Err(ParseError::Statement(problem));
            }
            self.note_unread(self.token);
            self.advance()?;
        }
        self.keep_refusal(problem);
        Ok(())
    }

    fn note_unread(&mut self, token: Token<'a>) {
        if let Token::Word(name) | Token::Escaped(name) = token
            && name != self.module.name
        {
            self.module.unread_names.push(name);
        }
    }

    fn keep_refusal(&mut self, problem: ModuleProblem) {
        if self.module.refusals.len() < MOST_REFUSALS {
            self.module.refusals.push(problem);
        }
    }

    fn refuse(&mut self, at: usize, what: &str) {
        let cause =
            format!("the module {} holds {what}, and only gate-level netlists are read", quote(self.module.name));
        self.keep_refusal(ModuleProblem { at, cause });
    }

    fn header(&mut self) -> Parsed<()> {
        if self.accept(b'#')? {
            self.expect(b'(')?;
            if self.token != Token::Mark(b')') {
                self.parameters()?;
            }
            self.expect(b')')?;
        }
        if self.accept(b'(')? && !self.accept(b')')? {
            let mut declaration = None;
            loop {
                if matches!(self.token, Token::Word(word) if starts_declaration(word)) {
                    declaration = Some(self.declaration()?);
                }
                let port = match declaration {
                    Some(declaration) => {
                        let symbol = self.declare(declaration)?;
                        let name = self.module.symbols[symbol as usize].name;
                        ModulePort { name, nets: Some(self.push(Expr::Name(symbol))) }
                    }
                    None => self.listed_port()?,
                };
                self.module.ports.push(port);
                if !self.accept(b',')? {
                    break;
                }
            }
            self.expect(b')')?;
        }
        self.expect(b';')
    }

    fn listed_port(&mut self) -> Parsed<ModulePort<'a>> {
        let PortConnection { port, value } = self.connection()?;
        let name = match value.map(|nets| self.module.expressions[nets as usize]) {
            Some(Expr::Name(symbol)) if port.is_empty() => self.module.symbols[symbol as usize].name,
            _ => port,
        };
        Ok(ModulePort { name, nets: value })
    }

    fn item(&mut self) -> Parsed<()> {
        match self.token {
            Token::Mark(b';') => return self.advance(),
            Token::Word(word) if starts_declaration(word) => {
                let declaration = self.declaration()?;
                self.declare(declaration)?;
                while self.accept(b',')? {
                    self.declare(declaration)?;
                }
            }
            Token::Word("assign") => {
                self.advance()?;
                let strength = self.strength()?;
                self.skip_delay()?;
                loop {
                    let target = self.expression()?;
                    self.assign(target, strength)?;
                    if !self.accept(b',')? {
                        break;
                    }
                }
            }
            Token::Word("parameter" | "localparam" | "specparam") => self.parameters()?,
            Token::Word("defparam") => self.defparams()?,
            Token::Word("initial") => return self.initial(),
            Token::Word("specify") => return self.skip_to("endspecify").and_then(|()| self.advance()),
            Token::Word("module") => return Err(self.unexpected("`endmodule`")),
            Token::Word(word) => match unsupported(word) {
                Some(what) => return self.behaviour(word, what),
                None => self.instances(word, is_primitive(word))?,
            },
            Token::Escaped(name) => self.instances(name, false)?,
            _ => return Err(self.unexpected("a declaration, an instance or `endmodule`")),
        }
        self.expect(b';')
    }

    fn defparams(&mut self) -> Parsed<()> {
        self.advance()?;
        loop {
            let at = self.at as u32;
            let mut path = vec![self.name()?];
            while self.accept(b'.')? {
                path.push(self.name()?);
            }
            self.expect(b'=')?;
            let value = self.expression()?;
            self.module.defparams.push(Defparam { path, value, at });
            if !self.accept(b',')? {
                return Ok(());
            }
        }
    }

    /// Skips an `initial` that only calls tasks for the simulator, such as `$sdf_annotate`.
    fn initial(&mut self) -> Parsed<()> {
        let at = self.at;
        self.advance()?;
        let in_block = self.accept_token(Token::Word("begin"))?;
        while matches!(self.token, Token::Word(task) if task.starts_with('$') && task != "$deposit") {
            self.advance()?;
            if self.token == Token::Mark(b'(') {
                self.skip_brackets()?;
            }
            self.expect(b';')?;
            if !in_block || self.accept_token(Token::Word("end"))? {
                return Ok(());
            }
        }
        self.refuse(at, "behavioural code (`initial`)");
        self.skip_to("endmodule")
    }

    fn behaviour(&mut self, keyword: &str, what: &str) -> Parsed<()> {
        let at = self.at;
        if keyword.starts_with("always") && self.module.is_stub() {
            self.module.flip_flop = self.flip_flop()?;
            if self.module.flip_flop.is_some() && self.token == Token::Word("endmodule") {
                return Ok(());
            }
        }
        self.module.flip_flop = None;
        self.refuse(at, &format!("{what} (`{keyword}`)"));
        self.skip_to("endmodule")
    }

    /// Reads as much as fits `always @(posedge CK) Q <= D;`, with or without `begin` and a delay.
    fn flip_flop(&mut self) -> Parsed<Option<FlipFlop>> {
        macro_rules! need {
            ($found:expr) => {
                if !$found {
                    return Ok(None);
                }
            };
        }
        macro_rules! net {
            () => {{
                need!(self.token != Token::Word("endmodule"));
                need!(matches!(self.token, Token::Word(_) | Token::Escaped(_)));
                let name = self.name()?;
                let symbol = self.symbol(name);
                let declared = &self.module.symbols[symbol as usize];
                need!(declared.direction.is_some() && declared.range.is_none());
                symbol
            }};
        }
        self.advance()?;
        need!(self.accept(b'@')? && self.accept(b'(')?);
        let rising = self.accept_token(Token::Word("posedge"))?;
        need!(rising || self.accept_token(Token::Word("negedge"))?);
        let clock = net!();
        need!(self.accept(b')')?);
        let in_block = self.accept_token(Token::Word("begin"))?;
        let output = net!();
        need!(
            self.token == Token::Mark(b'=')
                || matches!(self.token, Token::Operator(operator) if operator.text() == "<=")
        );
        self.advance()?;
        self.skip_delay()?;
        let data = net!();
        need!(self.accept(b';')? && (!in_block || self.accept_token(Token::Word("end"))?));
        Ok(Some(FlipFlop { clock, rising, data, output }))
    }

    fn declaration(&mut self) -> Parsed<Declaration> {
        let mut direction = None;
        let mut kind = SymbolKind::Wire;
        let mut is_signed = false;
        while let Token::Word(word) = self.token {
            match word {
                "input" => direction = Some(PinDirection::Input),
                "output" => direction = Some(PinDirection::Output),
                "inout" => direction = Some(PinDirection::Both),
                "supply0" | "supply1" => kind = SymbolKind::Supply(word == "supply1"),
                "tri0" | "tri1" => kind = SymbolKind::Pulled(word == "tri1"),
                "signed" => is_signed = true,
                "unsigned" | "vectored" | "scalared" => {}
                _ if starts_declaration(word) => {}
                _ => break,
            }
            self.advance()?;
        }
        let strength = self.strength()?;
        is_signed |= self.accept_token(Token::Word("signed"))?;
        let range = self.range()?;
        self.skip_delay()?;
        Ok(Declaration { direction, kind, range, is_signed, strength })
    }

    fn declare(&mut self, declaration: Declaration) -> Parsed<SymbolId> {
        let at = self.at;
        let name = self.name()?;
        let id = self.symbol(name);
        let symbol = &mut self.module.symbols[id as usize];
        symbol.at = at as u32;
        symbol.direction = declaration.direction.or(symbol.direction);
        symbol.range = declaration.range.or(symbol.range);
        symbol.is_signed |= declaration.is_signed;
        if symbol.kind == SymbolKind::Wire {
            symbol.kind = declaration.kind;
        }
        while self.range()?.is_some() {
            self.refuse(at, &format!("behavioural code (the array {})", quote(name)));
        }
        if self.token == Token::Mark(b'=') {
            let target = self.push(Expr::Name(id));
            self.assign(target, declaration.strength)?;
        }
        Ok(id)
    }

    fn assign(&mut self, target: ExprId, strength: Option<DriveStrength>) -> Parsed<()> {
        let at = self.at as u32;
        self.expect(b'=')?;
        let value = self.expression()?;
        self.module.assigns.push(Assign { strength, target, value, at });
        Ok(())
    }

    fn range(&mut self) -> Parsed<Option<(ExprId, ExprId)>> {
        if !self.accept(b'[')? {
            return Ok(None);
        }
        let left = self.expression()?;
        self.expect(b':')?;
        let right = self.expression()?;
        self.expect(b']')?;
        Ok(Some((left, right)))
    }

    fn parameters(&mut self) -> Parsed<()> {
        let mut local = false;
        let mut range = None;
        let mut is_signed = false;
        loop {
            while let Token::Word(
                word @ ("parameter" | "localparam" | "specparam" | "signed" | "integer" | "int" | "real" | "logic"
                | "bit"),
            ) = self.token
            {
                self.advance()?;
                range = self.range()?;
                match word {
                    "parameter" | "localparam" | "specparam" => {
                        local = word != "parameter";
                        is_signed = false;
                    }
                    "signed" => is_signed = true,
                    "integer" | "int" => {
                        is_signed = true;
                        range = Some((self.push(Expr::Integer(31)), self.push(Expr::Integer(0))));
                    }
                    _ => {}
                }
            }
            let name = self.name()?;
            let symbol = self.symbol(name);
            self.expect(b'=')?;
            let value = self.expression()?;
            let declared = &mut self.module.symbols[symbol as usize];
            declared.kind = SymbolKind::Parameter(self.module.parameters.len() as u32);
            declared.range = range;
            declared.is_signed = is_signed;
            self.module.parameters.push(ModuleParameter { symbol, value, local });
            if !self.accept(b',')? {
                return Ok(());
            }
        }
    }

    fn skip_brackets(&mut self) -> Parsed<()> {
        let mut open = 0usize;
        loop {
            match self.token {
                Token::Mark(b'(') => open += 1,
                Token::Mark(b')') => open -= 1,
                Token::End => return Err(self.unexpected("`)`")),
                _ => {}
            }
            self.advance()?;
            if open == 0 {
                return Ok(());
            }
        }
    }

    /// Reads the strengths in brackets, if those come next.
    fn strength(&mut self) -> Parsed<Option<DriveStrength>> {
        let named = |token| if let Token::Word(word) = token { Strength::named(word) } else { None };
        if self.token != Token::Mark(b'(') || named(self.peek()?).is_none() {
            return Ok(None);
        }
        // Only a pull-up or a pull-down may leave one out.
        let mut strengths = DriveStrength::PULL;
        self.advance()?;
        loop {
            match named(self.token).ok_or_else(|| self.unexpected("a drive strength"))? {
                (strength, true) => strengths.high = strength,
                (strength, false) => strengths.low = strength,
            }
            self.advance()?;
            if !self.accept(b',')? {
                return self.expect(b')').map(|()| Some(strengths));
            }
        }
    }

    fn skip_delay(&mut self) -> Parsed<()> {
        if !self.accept(b'#')? {
            return Ok(());
        }
        if self.token == Token::Mark(b'(') { self.skip_brackets() } else { self.advance() }
    }

    fn instances(&mut self, cell_type: &'a str, is_primitive: bool) -> Parsed<()> {
        let mut at = self.at as u32;
        self.advance()?;
        let mut overrides = 0..0;
        if !is_primitive && self.token == Token::Mark(b'#') && self.peek()? == Token::Mark(b'(') {
            self.advance()?;
            overrides = self.connections()?;
        }
        let strength = self.strength()?;
        self.skip_delay()?;
        loop {
            let name = if self.token == Token::Mark(b'(') { "" } else { self.name()? };
            let array = self.range()?;
            let connections = self.connections()?;
            let overrides = overrides.clone();
            let instance =
                ModuleInstance { cell_type, is_primitive, strength, name, array, overrides, connections, at };
            self.module.instances.push(instance);
            if !self.accept(b',')? {
                return Ok(());
            }
            at = self.at as u32;
        }
    }

    fn connections(&mut self) -> Parsed<Range<u32>> {
        let first = self.module.connections.len() as u32;
        self.expect(b'(')?;
        let mut more = self.token != Token::Mark(b')');
        while more {
            let connection = self.connection()?;
            self.module.connections.push(connection);
            more = self.accept(b',')?;
        }
        self.expect(b')')?;
        Ok(first..self.module.connections.len() as u32)
    }

    fn connection(&mut self) -> Parsed<PortConnection<'a>> {
        if !self.accept(b'.')? {
            let is_empty = matches!(self.token, Token::Mark(b',' | b')'));
            let value = if is_empty { None } else { Some(self.expression()?) };
            return Ok(PortConnection { port: "", value });
        }
        let port = self.name()?;
        if !self.accept(b'(')? {
            let symbol = self.symbol(port);
            return Ok(PortConnection { port, value: Some(self.push(Expr::Name(symbol))) });
        }
        let value = if self.token == Token::Mark(b')') { None } else { Some(self.expression()?) };
        self.expect(b')')?;
        Ok(PortConnection { port, value })
    }
}
