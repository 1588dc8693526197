//! `durtop gen`.

use durtop_core::{Error, Result};
use durtop_input::synthetic::Generator;

use crate::args::{Format, GenArgs};
use crate::output::Printer;

pub fn run(args: &GenArgs) -> Result<()> {
    let format = args.output.format_or(Format::Csv);
    if format == Format::Claims {
        return Err(Error::invalid(
            "claims are about answers; write data in another format, such as csv or parquet",
        ));
    }
    let shape = args.shape.into();
    let generator = Generator::new(shape, args.rows, args.dims.into(), args.groups, args.seed);
    // Its batches end with `_row`, which does not belong in a source file.
    let schema = generator.schema();
    let source_columns: Vec<usize> = (0..schema.row()).collect();
    let written_schema = schema.arrow().project(&source_columns)?;

    let mut printer = Printer::new(&args.output, format)?;
    printer.begin(written_schema.into(), "UTC", false)?;
    for batch in generator {
        printer.rows(&batch?.project(&source_columns)?)?;
    }
    printer.finish()
}
